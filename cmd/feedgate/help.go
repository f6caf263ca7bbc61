package main

import "strings"

// examples ends a command's help. A test parses each line.
func examples(lines ...string) string { return "Examples:\n\n\t" + strings.Join(lines, "\n\t") }

func (demoCommand) Help() string {
	return examples("feedgate demo", "feedgate demo --exit")
}

func (statusCommand) Help() string {
	return examples(
		"feedgate status --data-dir /var/lib/feedgate",
		"feedgate status --admin-url https://b:8091 --secret-file /etc/feedgate/secret --check",
	)
}

func (refusalsCommand) Help() string {
	return "Repeats are counted on one line. The receive log has a line for each request to /datafeed or /api/event.\n\n" +
		examples("feedgate refusals", "feedgate refusals 10.1.2.3")
}

func (explainCommand) Help() string {
	return "It stores nothing and does not count as a use. It exits with 1 if the sender would be refused.\n\n" +
		examples(
			"feedgate explain --feed AUDIT - < key.txt",
			"feedgate explain --feed AUDIT --dn 'CN=Sender,O=Acme'",
			"feedgate explain --feed AUDIT --user alice",
		)
}

func (historyCommand) Help() string {
	return examples("feedgate history", "feedgate history keys.json --json")
}

func (topicsListCommand) Help() string {
	return examples("feedgate topics", "feedgate topics list --json")
}

func (topicsRmCommand) Help() string {
	return "Their subscriptions stay, and deliver nothing more.\n\n" + examples("feedgate topics rm prices.AAPL meters")
}

func (identitiesCommand) Help() string {
	return examples("feedgate identities --expires-within 12h --lapsing", "feedgate identities --owner 1000")
}

func (filesListCommand) Help() string {
	return examples("feedgate files list", "feedgate files list --problems")
}

func (filesPutCommand) Help() string {
	return examples("feedgate files put --wait keys.json", "feedgate files put --name keys.json - < new.json")
}

func (filesRmCommand) Help() string {
	return examples("feedgate files rm --wait keys.json", "feedgate files rm --broken keys.json")
}

func (filesGetCommand) Help() string {
	return "It is for administrators, since a file may hold secrets.\n\n" + examples("feedgate files get keys.json > keys.json")
}

func (checkCommand) Help() string {
	return examples("feedgate check keys.json users.json feedgate.yml", "feedgate check /etc/feedgate/identities", "feedgate check - < keys.txt")
}

func (secretNewCommand) Help() string {
	return examples("feedgate secret new /etc/feedgate/secret")
}

func (healthCommand) Help() string {
	return examples("feedgate health", "feedgate health --alive --admin-url http://b:8091")
}

func (nodeRemoveCommand) Help() string {
	return examples("feedgate node remove c")
}

func (backupCommand) Help() string {
	return "A file of that name is kept as FILE.previous.\n\n" +
		examples("feedgate backup state.backup", "feedgate backup - | gpg -e -r ops > state.gpg", "feedgate backup --verify state.backup")
}

func (restoreCommand) Help() string {
	return examples("feedgate restore state.backup --data-dir /var/lib/feedgate", "feedgate restore state.backup --extract files")
}

func (failedListCommand) Help() string {
	return examples("feedgate failed list", "feedgate failed list --node b --feed AUDIT")
}

func (failedRetryCommand) Help() string {
	return examples("feedgate failed retry --destination stroom", "feedgate failed retry ID --to archive")
}

func (failedDiscardCommand) Help() string {
	return examples("feedgate failed discard ID", "feedgate failed discard --feed TYPO")
}

func (failedSetAsideCommand) Help() string {
	return examples("feedgate failed set-aside ID", "feedgate failed set-aside --feed AUDIT --destination stroom")
}

func (destinationPauseCommand) Help() string { return examples("feedgate destination pause stroom") }

func (destinationResumeCommand) Help() string { return examples("feedgate destination resume stroom") }

func (receiptCommand) Help() string {
	return "It exits with 1 for an id that no node knows.\n\n" + examples("feedgate receipt 1767225600000_0000_P_node1")
}

func (acknowledgeLossCommand) Help() string { return examples("feedgate node acknowledge-loss c") }

func (drainCommand) Help() string {
	return examples("feedgate drain --timeout 1h", "feedgate drain --hand-over", "feedgate drain --undo")
}

func (versionCommand) Help() string {
	return examples("feedgate version")
}

func (completionCommand) Help() string {
	return examples("feedgate completion bash >> ~/.bashrc", "feedgate completion fish > ~/.config/fish/completions/feedgate.fish")
}
