// Package cost prices the ways to place variable-rate video on one disk, after
// Chang and Zakhor: how many users each serves at a probability of overload,
// with how much memory, and after what delay.
package cost

import (
	"math"
	"slices"
	"sort"
	"time"

	"mrvfs/tools/internal/plan/drive"
)

// A Server is one disk that serves its users in rounds, with double buffering.
type Server struct {
	Disk  drive.Model
	Round time.Duration
	// Overload is the accepted probability that a round fails.
	Overload float64
	// Request is the number of rounds that a user plays without a jump.
	Request int
}

// Titles holds, for each title, the bytes consumed in each round.
type Titles [][]int64

// A Placement is what one way of storing the titles achieves.
type Placement struct {
	Name  string `json:"placement"`
	Users int    `json:"users"`
	// Overload is the probability that a round fails with so many users.
	Overload float64 `json:"overload_probability"`
	// Buffer is for all users together.
	Buffer int64   `json:"buffer_bytes"`
	Stored int64   `json:"stored_bytes"`
	Delay  float64 `json:"delay_seconds"`
	// The costs are for one user, and 0 when there is none.
	DiskCost   float64 `json:"disk_cost"`
	BufferCost float64 `json:"buffer_cost"`
	Cost       float64 `json:"cost_per_stream"`
}

func (s Server) priced(p Placement) Placement {
	if p.Users == 0 {
		return Placement{Name: p.Name, Stored: p.Stored}
	}
	p.DiskCost = s.Disk.Prices.Storage(1, float64(p.Stored)) / float64(p.Users)
	p.BufferCost = s.Disk.Prices.Memory(float64(p.Buffer)) / float64(p.Users)
	p.Cost = p.DiskCost + p.BufferCost
	return p
}

// IdealUsers is equation 1: the users who can each read a block a round.
func (s Server) IdealUsers(block float64) float64 {
	perBlock := func(reads int) float64 { return s.Disk.Position(reads).Seconds() + block/float64(s.Disk.Rate) }
	// The positioning time depends on the number of reads, which depends on it.
	most := int(s.Round.Seconds() / perBlock(math.MaxInt32))
	reads := sort.Search(most, func(n int) bool { return float64(n+1)*perBlock(n+1) > s.Round.Seconds() })
	return min(s.Round.Seconds()/perBlock(reads), math.Nextafter(float64(reads+1), 0))
}

// BlockLimit is equation 5: the whole blocks that fit in a round.
func (s Server) BlockLimit(block float64) int { return int(s.IdealUsers(block)) }

// ReadLimit is equation 3: the bytes that so many users can read in a round.
func (s Server) ReadLimit(users int) float64 {
	return float64(s.Disk.Rate) * (s.Round.Seconds() - float64(users)*s.Disk.Position(users).Seconds())
}

// mostUsers searches well past the ideal number, which rare peaks can exceed.
func (s Server) mostUsers(block float64, overload func(users int) float64) int {
	return sort.Search(4*s.BlockLimit(block)+4, func(n int) bool { return overload(n+1) >= s.Overload })
}

// MeanRound returns the mean bytes of a round, which is the size of a block.
func (t Titles) MeanRound() float64 { return float64(t.bytes()) / float64(t.rounds()) }

func (t Titles) bytes() (sum int64) {
	for _, rounds := range t {
		for _, n := range rounds {
			sum += n
		}
	}
	return sum
}

func (t Titles) rounds() (sum int) {
	for _, rounds := range t {
		sum += len(rounds)
	}
	return sum
}

// Padded stores every round at the size of the largest.
func (s Server) Padded(t Titles) Placement {
	peak := slices.Max(slices.Concat(t...))
	users := s.BlockLimit(float64(peak))
	return s.priced(Placement{
		Name: "padded", Users: users, Buffer: 2 * peak * int64(users),
		Stored: peak * int64(t.rounds()), Delay: s.Round.Seconds(),
	})
}

// TimeOverload returns the probability of overload, by the number of users,
// for blocks of constant time length.
func (s Server) TimeOverload(t Titles) func(users int) float64 {
	sizes := Histogram(slices.Concat(t...))
	return func(users int) float64 { return sizes.Sum(users).Above(s.ReadLimit(users)) }
}

// ConstantTime stores each round's bytes as one block (section 3.1).
func (s Server) ConstantTime(t Titles) Placement {
	overload := s.TimeOverload(t)
	p := s.constantTimeAt(s.mostUsers(t.MeanRound(), overload), t.bytes())
	if p.Users > 0 {
		p.Overload = overload(p.Users)
	}
	return p
}

func (s Server) constantTimeAt(users int, stored int64) Placement {
	return s.priced(Placement{
		Name: "constant-time", Users: users, Buffer: int64(2 * s.ReadLimit(users)),
		Stored: stored, Delay: s.Round.Seconds(),
	})
}
