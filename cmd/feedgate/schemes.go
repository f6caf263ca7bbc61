package main

type schemeCommands struct{}
