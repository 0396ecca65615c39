package etcd

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// Pulse is how often members and gateways talk to etcd.
const Pulse = 500 * time.Millisecond

// Repeat calls step now, and then in the background every Pulse until the
// context ends. It logs when step begins to fail and when it works again.
func Repeat(ctx context.Context, group *sync.WaitGroup, log *slog.Logger, step func(context.Context) error) {
	failing := false
	once := func() {
		err := step(ctx)
		switch {
		case ctx.Err() != nil:
		case err != nil && !failing:
			log.Warn("going on without etcd, and trying again", "cause", err)
		case err == nil && failing:
			log.Info("etcd answers again")
		}
		failing = err != nil
	}
	once()
	group.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(Pulse):
				once()
			}
		}
	})
}
