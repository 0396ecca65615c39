package timeline

import (
	"math/rand/v2"
	"testing"
	"time"
)

// slowly works an outlook out from its definition.
func slowly(loads map[Round]time.Duration, now, last Round, capacity, used time.Duration) Outlook {
	o, due := Outlook{Slack: Plenty, Soon: Plenty}, used
	var backlog time.Duration
	for r := Round(0); r <= last; r++ {
		if due += loads[r]; r >= now {
			due -= capacity
			backlog = max(0, backlog+loads[r]-capacity)
		}
		if loads[r] > 0 {
			o.Slack, o.Backlog = min(o.Slack, -due), max(o.Backlog, backlog)
			if r < now+soonRounds {
				o.Soon = o.Slack
			}
		}
	}
	return o
}

func TestOutlookMatchesItsDefinition(t *testing.T) {
	const last = 1000
	random := rand.New(rand.NewPCG(1, 1))
	for range 20 {
		var (
			line     Timeline
			now      Round
			capacity time.Duration
			loads    = map[Round]time.Duration{}
		)
		for step := range 400 {
			r := min(last, max(0, now-3+Round(random.ExpFloat64()*100)))
			switch choice := random.IntN(20); {
			case step == 0 || choice == 0:
				capacity = time.Duration(50 + random.IntN(50))
				line.SetCapacity(capacity)
			case choice < 3:
				for ; now < r && random.IntN(12) > 0; now++ {
					if random.IntN(8) > 0 { // Most work is done in time.
						line.Add(now, -loads[now])
						loads[now] = 0
					}
				}
				line.Advance(now)
			case choice < 8:
				line.Add(r, -loads[r])
				loads[r] = 0
			default:
				work := time.Duration(random.IntN(300))
				line.Add(r, work)
				loads[r] += work
			}
			got, want := line.Outlook(7), slowly(loads, now, last, capacity, 7)
			if min(got.Slack, Plenty/2) != min(want.Slack, Plenty/2) || min(got.Soon, Plenty/2) != min(want.Soon, Plenty/2) || got.Backlog != want.Backlog {
				t.Fatalf("step %d: %+v, want %+v", step, got, want)
			}
		}
	}
}
