package admin

import (
	"time"

	"feedgate/admin/inventory"
	"feedgate/admin/metrics"
)

func (s *server) reading() metrics.Reading {
	now, directory := time.Now(), s.Directory.Status()
	identities := inventory.Survey(s.View(), now)
	r := metrics.Reading{
		Time: now, Ready: s.Intake.Ready() == nil, Requests: s.Activity.Totals(), DroppedLogLines: s.ReceiveLog.Dropped(),
		Auth: s.Gate.Stats(), Cluster: s.Cluster.Status(), Spool: s.Spool.Stats(), Destinations: s.Forwarder.Status(),
		Files:             inventory.CountFiles(s.Store, inventory.Exceptions(s.Store, directory)),
		DirectoryProblems: len(directory.Problems), Warnings: len(s.Warnings()), SpoolFloor: s.SpoolFloor, Copies: s.Copies.Status(),
		ReceiptProblems: len(s.ReceiptProblems()), QuietFeeds: len(s.quiet.withoutWaiting()),
		Identities: identities.Count(), OwnersLapsing: identities.OwnersLapsing(metrics.LapseWithin),
	}
	if last := s.Settings.LastReload(); last != nil {
		r.ReloadFailed, r.AwaitingRestart = last.Error != "", len(last.NeedRestart)
	}
	if m := s.messaging(); m.Enabled {
		r.Topics = &metrics.Topics{Ready: m.Problem == "", Count: m.Topics, Devices: s.Devices.Stats()}
	}
	return r
}
