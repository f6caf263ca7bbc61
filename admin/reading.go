package admin

import (
	"time"

	"feedgate/admin/inventory"
	"feedgate/admin/metrics"
)

func (s *server) reading() metrics.Reading {
	now, view, directory := time.Now(), s.View(), s.Directory.Status()
	r := metrics.Reading{
		Time: now, Ready: s.Intake.Ready() == nil, Requests: s.Activity.Totals(), DroppedLogLines: s.ReceiveLog.Dropped(),
		Auth: s.Gate.Stats(), Cluster: s.Cluster.Status(), Spool: s.Spool.Stats(), Destinations: s.Forwarder.Status(),
		Files:             inventory.CountFiles(s.Store, inventory.Exceptions(s.Store, directory)),
		DirectoryProblems: len(directory.Problems), Warnings: len(s.Warnings()), SpoolFloor: s.SpoolFloor, Copies: s.Copies.Status(),
		ReceiptProblems: len(s.ReceiptProblems()), QuietFeeds: len(s.quiet.withoutWaiting()),
		Identities: inventory.Count(view, now), OwnersLapsing: inventory.OwnersLapsing(view, now, metrics.LapseWithin),
	}
	if last := s.Settings.LastReload(); last != nil {
		r.ReloadFailed, r.AwaitingRestart = last.Error != "", len(last.NeedRestart)
	}
	if m := s.messaging(); m.Enabled {
		r.Topics = &metrics.Topics{Ready: m.Problem == "", Count: m.Topics, Devices: s.Devices.Stats()}
	}
	return r
}
