package tools

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/cluster"
)

const (
	maxClusterNodes   = 4096
	maxClusterViewers = 10 * maxPlanViewers
	// lateLimit is the probability of a late packet that the thesis accepts.
	lateLimit = 0.05
)

func planClusterCommand() *cli.Command {
	return &cli.Command{
		Name: "cluster", Args: "[VIDEO...]",
		Summary: "Group the nodes of a large server into clusters",
		About: `A title is striped over one cluster, after Cho, so large clusters start slowly and
small ones have hot spots. For each number of clusters this gives the capacity and
worst start-up latency, the viewers admitted under Zipf demand without and with
replicas of the popular titles, and the utilisation and mean wait under steady
arrivals, all by simulation. LATE is the queueing model's probability of a late
packet at that load. The defaults are the thesis's 640 nodes.

--slots and --periods print the schedules within one cluster instead.`,
		Examples: []cli.Example{
			{Does: "Redo the thesis's study", Line: "mrvfs plan cluster"},
			{Does: "Predict three servers of 170 viewers", Line: "mrvfs plan cluster --nodes 3 --clusters 3 --node-viewers 170 --titles 30"},
			{Does: "Schedule the network of 8 nodes", Line: "mrvfs plan cluster --slots 8"},
			{Does: "Schedule one node's reads", Line: "mrvfs plan cluster --periods 1s,2s,3s,1.5s,1.5s,2s --reads 4"},
		},
		Define: definePlanCluster,
	}
}

type clusterFlags struct {
	flags                       *pflag.FlagSet
	nodes, nodeViewers, disks   int
	clusters                    []int
	nodeRate, link, access      cli.Rate
	block                       cli.Size
	viewers, titles, replicated int
	skew, load                  float64
	readAhead                   int
	seed                        uint64
}

func definePlanCluster(flags *pflag.FlagSet) cli.Action {
	f := &clusterFlags{flags: flags, nodeRate: 8 * 20 << 20, block: 256 << 10}
	flags.IntVar(&f.nodes, "nodes", 640, "`N` storage nodes")
	flags.IntSliceVar(&f.clusters, "clusters", nil, "the `COUNTS` of clusters to compare, with commas between")
	flags.Var(&f.nodeRate, "node-rate", "what a node reads from its disks")
	flags.IntVar(&f.nodeViewers, "node-viewers", 0, "a node serves `N` viewers, in place of its rate")
	flags.IntVar(&f.disks, "disks", 4, "a node has `N` disks; this or any disk flag replaces its rate")
	flags.Var(&f.link, "link", "the rate of a node's network port, if that is less")
	flags.Var(&f.access, "access", "the rate of the access network, in place of all nodes' together")
	flags.Var(&f.block, "block", "the unit of striping")
	flags.IntVar(&f.viewers, "viewers", 0, "`N` viewers ask at once, in place of the whole capacity")
	flags.IntVar(&f.titles, "titles", 1000, "`N` titles")
	flags.IntVar(&f.replicated, "replicated", 0, "the first `N` titles are on every cluster, in place of as many as each holds alone")
	flags.Float64Var(&f.skew, "zipf", 1, "the n-th title is chosen in proportion to 1/n^`SKEW`")
	flags.Float64Var(&f.load, "load", 0.95, "the `SHARE` of the capacity that steady arrivals ask for")
	flags.IntVar(&f.readAhead, "read-ahead", 2, "a block is asked for `N` blocks early")
	flags.Uint64Var(&f.seed, "seed", 1, "the `SEED` of the simulations")
	schedule := addScheduleFlags(flags)
	titleFlags, driveFlags := addTitleFlags(flags, 8<<19, 100*time.Minute), addDriveFlags(flags, false)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (planReport, error) {
		if schedule.given() {
			return schedule.report()
		}
		disk, err := driveFlags.load(ctx)
		if err := cmp.Or(err, f.check()); err != nil {
			return nil, err
		}
		stream, length, err := titleFlags.typical(ctx, c, args)
		if err != nil {
			return nil, err
		}
		node := cluster.Node{Disk: bytesPerSecond(f.nodeRate), Stream: stream, Block: int64(f.block)}
		if f.nodeViewers > 0 {
			node.Disk = stream * layout.BytesPerSecond(f.nodeViewers)
		} else if driveFlags.given() || flags.Changed("disks") {
			read := disk.Calibration().Position + disk.Transfer(float64(f.block))
			node.Disk = layout.BytesPerSecond(float64(f.disks) * float64(f.block) / read.Seconds())
		}
		node.Link = cmp.Or(bytesPerSecond(f.link), node.Disk)
		return f.report(node, length)
	})
}

func (f *clusterFlags) check() error {
	err := cmp.Or(
		flagWithin("nodes", f.nodes, 1, maxClusterNodes),
		flagWithin("node-rate", f.nodeRate, minPlanRate, maxPlanRate),
		overrideFlag(f.flags, "node-viewers", &f.nodeViewers, f.nodeViewers, 1, maxPlanViewers),
		flagWithin("disks", f.disks, 1, layout.MaxDisks),
		flagWithin("block", f.block, 1<<10, 1<<30),
		overrideFlag(f.flags, "viewers", &f.viewers, f.viewers, 1, maxClusterViewers),
		flagWithin("titles", f.titles, 1, 1_000_000),
		flagWithin("replicated", f.replicated, 0, f.titles),
		flagWithin("zipf", f.skew, 0, 10),
		flagWithin("load", f.load, 0.01, 2),
		flagWithin("read-ahead", f.readAhead, 1, 1000),
	)
	if len(f.clusters) > 20 {
		return cli.Usagef("--clusters takes up to 20 counts")
	}
	for _, n := range f.clusters {
		if err == nil && (n < 1 || f.nodes%n != 0) {
			err = cli.Usagef("--clusters: %d nodes do not make %d equal clusters", f.nodes, n)
		}
	}
	return err
}

func (f *clusterFlags) report(node cluster.Node, length time.Duration) (planReport, error) {
	capacity := node.Capacity(f.nodes)
	if node.Capacity(1) < 1 || capacity > maxClusterViewers {
		return nil, fmt.Errorf("a node would serve %d viewers and all together %d: this model takes from 1 to %d", node.Capacity(1), capacity, maxClusterViewers)
	}
	r := &clusterReport{Nodes: f.nodes, Viewers: cmp.Or(f.viewers, capacity), Load: f.load}
	if f.clusters == nil {
		f.clusters = cluster.Counts(f.nodes)
	}
	for _, clusters := range f.clusters {
		nodes := f.nodes / clusters
		farm := cluster.Farm{Clusters: clusters, Capacity: node.Capacity(nodes), Titles: f.titles, Skew: f.skew}
		row := clusterRow{
			Clusters: clusters, Nodes: nodes, Capacity: farm.Capacity, Latency: node.Latency(nodes).Seconds(),
			Admitted: farm.Admitted(r.Viewers, f.seed), Replicated: f.titles / clusters,
		}
		if f.flags.Changed("replicated") {
			row.Replicated = f.replicated
		}
		farm.Replicated = row.Replicated
		used, wait := farm.Steady(f.load, length, f.seed)
		row.WithReplicas, row.Utilisation, row.Wait = farm.Admitted(r.Viewers, f.seed), used, wait.Seconds()

		rate := min(node.Disk, node.Link) * layout.BytesPerSecond(nodes)
		row.network = cluster.Network{
			Clusters: clusters, Cluster: rate, Access: cmp.Or(bytesPerSecond(f.access), rate*layout.BytesPerSecond(clusters)),
			Stream: node.Stream, Block: node.Block, ReadAhead: f.readAhead,
		}
		row.Late, row.Timely = row.network.Late(int(f.load*float64(capacity))), row.network.Clients(lateLimit)
		r.Rows = append(r.Rows, row)
	}
	return r, nil
}

type clusterRow struct {
	Clusters     int     `json:"clusters"`
	Nodes        int     `json:"nodes"`
	Capacity     int     `json:"capacity"`
	Latency      float64 `json:"latency_seconds"`
	Admitted     float64 `json:"admitted_without_replication"`
	Replicated   int     `json:"replicated_titles"`
	WithReplicas float64 `json:"admitted_with_replication"`
	Utilisation  float64 `json:"utilisation"`
	Wait         float64 `json:"wait_seconds"`
	Late         float64 `json:"late_probability"`
	// Timely is the most viewers that keep Late below lateLimit.
	Timely  int `json:"timely_viewers"`
	network cluster.Network
}

type clusterReport struct {
	Nodes   int          `json:"nodes"`
	Viewers int          `json:"viewers"`
	Load    float64      `json:"load"`
	Rows    []clusterRow `json:"configurations"`
}

func (r *clusterReport) print(c *cli.Console) error {
	c.Printf("%d nodes; %d viewers ask at once, or steady arrivals for %s of the capacity.\n\n", r.Nodes, r.Viewers, percentage(r.Load))
	table := c.Table("CLUSTERS", "NODES", "CAPACITY", "LATENCY", "ADMITTED", "REPLICAS", "ADMITTED", "UTILISATION", "WAIT", "LATE")
	for _, row := range r.Rows {
		table.Row(row.Clusters, row.Nodes, row.Capacity, roughly(row.Latency), threeDigits(row.Admitted), row.Replicated,
			threeDigits(row.WithReplicas), percentage(row.Utilisation), roughly(row.Wait), probability(row.Late))
	}
	return table.Flush()
}

func (r *clusterReport) panels() ([]chart.Panel, error) {
	admitted := chart.Panel{
		Title: "Zipf demand, simulated", X: chart.Axis{Label: "worst start-up latency (s)", Log: true},
		Y: chart.Axis{Label: "viewers admitted"}, Curves: []chart.Curve{{Name: "with replicas"}, {Dots: true}, {Name: "without"}, {Dots: true}},
	}
	late := chart.Panel{Title: "Late packets", X: chart.Axis{Label: "viewers", Tight: true}, Y: chart.Axis{Label: "probability", Log: true}}
	for _, row := range r.Rows {
		for i, viewers := range []float64{row.WithReplicas, row.WithReplicas, row.Admitted, row.Admitted} {
			admitted.Curves[i].Add(row.Latency, viewers)
		}
		curve := chart.Curve{Name: fmt.Sprint(row.Clusters, " clusters")}
		for _, viewers := range wholeSteps(row.network.Clients(1e-6), row.network.Saturation(), 20) {
			curve.Add(float64(viewers), row.network.Late(viewers))
		}
		late.Curves = append(late.Curves, curve)
	}
	return []chart.Panel{admitted, late}, nil
}
