package identity

func argoKinds() []kind { return nil }
