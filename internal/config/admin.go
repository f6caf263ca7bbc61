package config

// Admin is the admin section.
type Admin struct{}

func defaultAdmin() Admin { return Admin{} }

func (c Config) validateAdmin() error { return nil }
