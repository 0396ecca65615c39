// Package gateway is the program mrvfs-gateway. It shows the titles of several
// clusters as one catalogue, sends each viewer to a cluster that has room, and
// has popular titles copied. All that it knows comes from etcd and from the
// clusters, so any number can run. docs/cluster.md describes it.
package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/fs/serve/web"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
	"mrvfs/tools/internal/cluster/etcd"
	"mrvfs/tools/internal/daemon"
)

// minCopyRate keeps a copy well within a server's patience with slow clients.
const minCopyRate = 1e6

// release is set by the linker in packaged builds.
var release string

// Main runs the gateway with these arguments, and returns the exit status.
func Main(args []string) int { return command().Main(args) }

func command() *cli.Command {
	return &cli.Command{
		Name:    "mrvfs-gateway",
		Summary: "Show several mrvfs servers as one, and copy popular titles between them",
		About: `A cluster is a volume mounted with --http and --cluster. The gateway answers
/media/PATH with a redirect to the least loaded cluster that holds the title and
has room, or with 503. It lists the titles at / and /api/library, the clusters
and their conflicts at /api/status, and its metrics at /metrics.

It has popular titles copied to every cluster that has space, and cold copies
removed. It never removes or overwrites an original.

It keeps no state, so several can run; give them the same flags. While etcd is
down it serves from what it last knew. It runs until SIGTERM or SIGINT, and
suits a service of Type=notify.`,
		Examples: []cli.Example{
			{Does: "Try it on one machine", Line: "mrvfs-gateway --etcd 127.0.0.1:2379 --listen 8000"},
			{Does: "Serve a network", Line: "mrvfs-gateway --etcd e1,e2,e3 --listen 0.0.0.0:8000 --token-file /etc/mrvfs/token"},
		},
		Define: func(flags *pflag.FlagSet) cli.Action { return addFlags(flags).run },
	}
}

type options struct {
	etcd                   string
	endpoint               web.Endpoint
	tokenFile, authorities string
	policy                 catalogue.Policy
	window                 time.Duration
	rate                   cli.Rate
	log                    daemon.LogOptions
	version, manual        bool
}

func addFlags(flags *pflag.FlagSet) *options {
	o := &options{rate: 400e6}
	flags.StringVar(&o.etcd, "etcd", "", "find the clusters in this `ETCD`: HOST:PORT, several with commas, or etcds://HOST:PORT for TLS")
	flags.StringVar(&o.endpoint.Address, "listen", "", "answer at this `ADDR`: HOST:PORT, or a bare port on loopback")
	flags.StringVar(&o.endpoint.TokenFile, "token-file", "", "want the token in this `FILE` with every request; needed beyond loopback")
	flags.StringVar(&o.endpoint.CertFile, "cert", "", "use TLS, with the certificate in this PEM `FILE`")
	flags.StringVar(&o.endpoint.KeyFile, "key", "", "the PEM `FILE` with that certificate's key")
	flags.StringArrayVar(&o.endpoint.Hosts, "host", nil, "answer to this host `NAME` too; may be repeated")
	flags.StringVar(&o.tokenFile, "cluster-token-file", "", "the `FILE` with the clusters' token, if that is not the gateway's")
	flags.StringVar(&o.authorities, "cluster-ca", "", "trust clusters by the authorities in this PEM `FILE`, not the system's")
	flags.IntVar(&o.policy.Titles, "replicate", 100, "copy at most the `N` most popular titles; 0 copies none")
	flags.IntVar(&o.policy.Requests, "popular", 5, "call a title popular from `N` requests within the window")
	flags.DurationVar(&o.window, "window", 10*time.Minute, "count the requests of this long a `TIME`")
	flags.DurationVar(&o.policy.ColdAfter, "cold-after", 3*time.Hour, "remove the copies of a title that has not been popular for this `TIME`")
	flags.Float64Var(&o.policy.Share, "copy-share", 0.5, "let copies fill at most this `FRACTION` of a volume")
	flags.Var(&o.rate, "copy-rate", "let each cluster fetch copies this fast, in bits per second")
	o.log.AddFlags(flags)
	flags.BoolVar(&o.version, "version", false, "print the version")
	flags.BoolVar(&o.manual, "manual", false, "print the manual page, in roff")
	return o
}

func (o *options) check() error {
	switch p := o.policy; {
	case o.etcd == "" || o.endpoint.Address == "":
		return cli.Usagef("both --etcd and --listen are needed")
	case p.Titles < 0 || p.Titles > maxDemand:
		return cli.Usagef("--replicate is 0 to %d, not %d", maxDemand, p.Titles)
	case p.Requests < 1:
		return cli.Usagef("--popular is at least 1, not %d", p.Requests)
	case o.window < time.Second || p.ColdAfter < time.Second:
		return cli.Usagef("--window and --cold-after are at least 1s")
	case !(p.Share >= 0 && p.Share <= 1):
		return cli.Usagef("--copy-share is 0 to 1, not %v", p.Share)
	case o.rate < minCopyRate:
		return cli.Usagef("--copy-rate is at least %s, not %s", cli.Rate(minCopyRate), o.rate)
	}
	o.policy.Rate = layout.BytesPerSecond(o.rate / 8)
	return nil
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(release, info.Main.Version)
	}
	return release
}

func (o *options) run(ctx context.Context, c *cli.Console, _ []string) error {
	switch {
	case o.version:
		c.Printf("mrvfs-gateway %s\n", version())
		return nil
	case o.manual:
		c.Printf("%s", command().ManPages("mrvfs " + version())["mrvfs-gateway.8"])
		return nil
	}
	if err := o.check(); err != nil {
		return err
	}
	address, err := etcd.ParseAddress(o.etcd)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	process := daemon.Current()
	log, err := process.Logger(c.Err, o.log)
	if err != nil {
		return err
	}
	door, err := web.Listen(o.endpoint)
	if err != nil {
		return err
	}
	defer door.Close()
	g, err := o.newGateway(address, door.Token(), log)
	if err != nil {
		return err
	}
	var group sync.WaitGroup
	etcd.Repeat(ctx, &group, log, g.step)
	door.Serve(g.routes(), log)
	process.Ready("serving " + door.URL())
	log.Info("serving HTTP", "url", door.URL())
	group.Wait()
	process.Stopping()
	g.session.Close()
	return nil
}

func (o *options) newGateway(address etcd.Address, token web.Token, log *slog.Logger) (*gateway, error) {
	client, err := etcd.New(address)
	if err == nil && o.tokenFile != "" {
		token, err = web.ReadToken(o.tokenFile)
	}
	if err != nil {
		return nil, err
	}
	clusters, err := board.NewClient(token, o.authorities)
	if err != nil {
		return nil, err
	}
	g := &gateway{
		name: rand.Text(), log: log, token: token, policy: o.policy, session: client.Session(),
		mirror: newMirror(client, log), demand: newDemand(o.window), router: newRouter(clusters, log),
	}
	g.metrics = newMetrics(g)
	g.view.Store(&view{Catalogue: &catalogue.Catalogue{}})
	return g, nil
}
