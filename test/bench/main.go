// Command bench measures feedgate beside its baselines. scripts/bench builds and runs it.
//
// A target that is missed is printed as a miss. Only a wrong result, such as an item that was acknowledged and not
// delivered, makes it fail.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"
)

type benchmark struct {
	name string
	run  func(*run)
}

func benchmarks() []benchmark {
	return []benchmark{
		{"small", smallBodies}, {"sustained", sustained}, {"text", textBodies}, {"repeated", repeatedText},
		{"delivered", textDelivered}, {"compressed", textCompressed}, {"neighbour", besideLargeTexts}, {"tls", newConnections},
		{"hop", secondHop}, {"balanced", behindBalancer}, {"large", largeBody}, {"propagation", propagation},
		{"identities", manyIdentities}, {"flood", wrongKeyFlood}, {"restart", restartWithKeys}, {"memory", memory},
		{"scale", tenfold}, {"pressure", pressure}, {"copies", secondCopy}, {"copies-large", secondCopyLarge},
	}
}

type options struct {
	binary, profiles string
	rounds           int
	round            time.Duration
}

func main() {
	var o options
	flag.StringVar(&o.binary, "binary", "feedgate", "the program to measure")
	flag.StringVar(&o.profiles, "profile", "", "save CPU profiles of the loaded node in this directory")
	flag.IntVar(&o.rounds, "rounds", 5, "how often each measurement is repeated")
	flag.DurationVar(&o.round, "round", 3*time.Second, "the length of one round of load, in whole seconds")
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, "Usage: scripts/bench [flags] [NAME...]\nNames:")
		for _, b := range benchmarks() {
			fmt.Fprint(os.Stderr, " ", b.name)
		}
		fmt.Fprintln(os.Stderr)
		flag.PrintDefaults()
	}
	flag.Parse()
	chosen := slices.DeleteFunc(benchmarks(), func(b benchmark) bool { return flag.NArg() > 0 && !slices.Contains(flag.Args(), b.name) })
	if len(chosen) < flag.NArg() {
		flag.Usage()
		os.Exit(2)
	}
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	fmt.Printf("%d processors, %s. Median (range).\n\n| Work | Measured | Must reach | Result |\n| --- | --- | --- | --- |\n",
		runtime.NumCPU(), runtime.Version())
	for _, b := range chosen {
		if err := execute(ctx, o, b); err != nil {
			fmt.Fprintf(os.Stderr, "%s: %v\n", b.name, err)
			os.Exit(1)
		}
	}
}
