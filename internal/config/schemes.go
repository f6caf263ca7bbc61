package config

import "io"

// Schemes holds the sections of the other ways to authenticate.
type Schemes struct{}

// Authorization is the part of the receive section that decides what a sender may do.
type Authorization struct{}

func defaultSchemes() Schemes { return Schemes{} }

func defaultAuthorization() Authorization { return Authorization{} }

func (c Config) validateSchemes() error { return nil }

// digestSchemes adds the settings that should be the same on every node.
func (c Config) digestSchemes(io.Writer) {}
