package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"syscall"
	"time"
)

type result struct {
	Playing        int     `json:"playing"`
	Refused        int     `json:"refused"`
	Failed         int     `json:"failed"`
	Stalled        int     `json:"stalled"`
	Stalls         int     `json:"stalls"`
	StartP50ms     int64   `json:"start_p50_ms"`
	StartP99ms     int64   `json:"start_p99_ms"`
	PlayedMB       int64   `json:"played_mb"`
	BulkMBps       float64 `json:"bulk_mb_per_s"`
	Recording      int     `json:"recording,omitempty"`
	SlowestWriteMs int64   `json:"slowest_write_ms,omitempty"`
}

// counts reports whether a viewer or recorder ended well, and tallies it if not.
func (r *result) counts(err error) bool {
	switch {
	case errors.Is(err, syscall.EBUSY):
		r.Refused++
	case err != nil:
		r.Failed++
		fmt.Fprintln(os.Stderr, err)
	}
	return err == nil
}

func report(outcomes []outcome, recordings []recording, bulk int64, elapsed time.Duration) {
	var (
		r        result
		startups []time.Duration
	)
	for _, o := range outcomes {
		if r.counts(o.err) {
			r.Playing++
			r.Stalled += min(o.stalls, 1)
			r.Stalls += o.stalls
			r.PlayedMB += o.bytes
			startups = append(startups, o.startup)
		}
	}
	for _, w := range recordings {
		if r.counts(w.err) {
			r.Recording++
			r.SlowestWriteMs = max(r.SlowestWriteMs, w.slowest.Milliseconds(), 1)
		}
	}
	r.PlayedMB /= 1e6
	r.BulkMBps = float64(int64(float64(bulk) / 1e6 / elapsed.Seconds()))
	if slices.Sort(startups); len(startups) > 0 {
		r.StartP50ms = startups[len(startups)/2].Milliseconds()
		r.StartP99ms = startups[len(startups)*99/100].Milliseconds()
	}
	if err := json.NewEncoder(os.Stdout).Encode(r); err != nil {
		log.Fatal(err)
	}
}
