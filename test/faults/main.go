// Command faults is the fault suite: clients work against real feedgate processes while a seeded schedule hurts them,
// and checkers then judge the history. scripts/faults starts it, and test/faults/README.md describes it.
package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/sync/errgroup"

	"feedgate/test/faults/history"
)

// mostFaults bounds a run that is limited by time.
const mostFaults = 100_000

type suite struct {
	Seeds    []uint64      `default:"1" help:"A cluster and a schedule for each."`
	Faults   int           `default:"${kinds}" help:"Faults for each seed. The default is one of every short kind."`
	Duration time.Duration `help:"Inject faults for this long on each seed, instead of counting them."`
	Parallel int           `default:"4" help:"Clusters to run at once."`
	Ease     int           `default:"1" help:"Make clients wait this many times as long between requests, so that more clusters fit."`
	Measure  bool          `help:"Then time elections and changes of holder, and try to cause an election with load. It needs wrk and a quiet machine."`
	Planted  bool          `help:"Run the first seed on builds with planted bugs instead, and fail unless each is caught."`
	Patience time.Duration `default:"2m" help:"How long to wait for recovery."`
	Binary   string        `required:"" hidden:""`

	dir string
}

func main() {
	var s suite
	kong.Parse(&s, kong.Name("scripts/faults"), kong.Vars{"kinds": strconv.Itoa(len(shortFaults()))},
		kong.Description("Check feedgate's promises under crashes, partitions, and full and lost disks."))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := s.run(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "faults:", err)
		os.Exit(1)
	}
}

// Validate is called by kong.
func (s *suite) Validate() error {
	if len(s.Seeds) < 1 || len(s.Seeds) > 250 || s.Parallel < 1 || s.Ease < 1 || s.Faults < 0 || s.Faults > mostFaults {
		return fmt.Errorf("give 1 to 250 --seeds, 0 to %d --faults, and a --parallel and --ease of at least 1", mostFaults)
	}
	return nil
}

func (s *suite) run(ctx context.Context) (err error) {
	if err := requireIsolation(); err != nil {
		return err
	}
	if err := command("ip", "link", "set", "lo", "up"); err != nil {
		return err
	}
	if s.dir, err = os.MkdirTemp("", "feedgate-faults-"); err != nil {
		return err
	}
	if s.Duration > 0 {
		s.Faults = mostFaults
	}
	start := time.Now()
	switch {
	case s.Planted:
		err = s.catchPlants(ctx)
	case s.Faults > 0:
		err = errors.Join(s.runSeeds(ctx), s.topicTrial(ctx))
	}
	if s.Measure && ctx.Err() == nil {
		rows, missed := measure(ctx, s.site("measure", 254))
		printTable(row{"Measurement", "Result"}, rows)
		err = errors.Join(err, missed)
	}
	fmt.Printf("\nIt took %s on %d cores (%s/%s).\n", time.Since(start).Round(time.Second), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("%w\nLogs and histories are in %s", err, s.dir)
	}
	return errors.Join(ctx.Err(), os.RemoveAll(s.dir))
}

func (s *suite) site(name string, subnet int) site {
	return site{binary: s.Binary, dir: filepath.Join(s.dir, name), subnet: subnet, patience: s.Patience, ease: s.Ease}
}

// inParallel runs count jobs, at most --parallel at once, and returns all their errors.
func (s *suite) inParallel(count int, job func(i int) error) error {
	var jobs errgroup.Group
	jobs.SetLimit(s.Parallel)
	errs := make([]error, count)
	for i := range count {
		jobs.Go(func() error { errs[i] = job(i); return nil })
	}
	return errors.Join(jobs.Wait(), errors.Join(errs...))
}

func (s *suite) runSeeds(ctx context.Context) error {
	results := make([]result, len(s.Seeds))
	err := s.inParallel(len(s.Seeds), func(i int) (err error) {
		seed := s.Seeds[i]
		where := s.site(fmt.Sprintf("%d-seed-%d", i+1, seed), i+1)
		fmt.Printf("seed %d: started; its faults are logged in %s/faults.log\n", seed, where.dir)
		results[i], err = trial(ctx, where, seed, plan(seed, s.Faults), s.Duration)
		for _, name := range slices.Sorted(maps.Keys(results[i].broken)) {
			err = errors.Join(err, fmt.Errorf("%s: %w", name, results[i].broken[name]))
		}
		if err != nil {
			fmt.Printf("seed %d: FAILED\n", seed)
			return fmt.Errorf("seed %d: %w", seed, err)
		}
		fmt.Printf("seed %d: every promise held\n", seed)
		return os.RemoveAll(where.dir)
	})
	printResults(s.Seeds, results)
	return err
}

func (s *suite) catchPlants(ctx context.Context) error {
	all := plants()
	rows := make([]row, len(all))
	err := s.inParallel(len(all), func(i int) (err error) {
		p, where := all[i], s.site(fmt.Sprint("planted-", i+1), i+1)
		rows[i] = row{p.bug, "NOT CAUGHT"}
		if where.binary, err = p.build(where.dir); err != nil {
			return err
		}
		episodes := slices.DeleteFunc(plan(s.Seeds[0], s.Faults), func(e episode) bool { return e.faults[0].name == p.breaks })
		r, err := trial(ctx, where, s.Seeds[0], episodes, s.Duration)
		evidence := r.broken[p.caughtBy]
		if err != nil || !errors.Is(evidence, history.ErrViolated) {
			return errors.Join(fmt.Errorf("the %s checker missed that %s; the verdicts were %v", p.caughtBy, p.bug, r.broken), err)
		}
		fmt.Printf("%s: %s: %v\n", p.bug, p.caughtBy, evidence)
		rows[i].value = p.caughtBy
		return nil
	})
	printTable(row{"Planted bug", "Caught by"}, rows)
	return err
}
