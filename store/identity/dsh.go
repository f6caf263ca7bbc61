package identity

func dshKinds() []kind { return nil }
