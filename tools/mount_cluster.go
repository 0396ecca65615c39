package tools

import (
	"cmp"
	"log/slog"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/etcd"
	"mrvfs/tools/internal/cluster/member"
)

// clusterMembership holds the flags of mount that announce the volume to gateways.
type clusterMembership struct {
	address, url, authorities string
	// check sets these.
	etcd *etcd.Client
	site board.Site
}

func (c *clusterMembership) add(flags *pflag.FlagSet) {
	flags.StringVar(&c.address, "cluster", "", "announce the volume to gateways through this `ETCD`: etcd://HOST:PORT; needs --http")
	flags.StringVar(&c.url, "cluster-url", "", "announce this `URL` in place of the address of --http")
	flags.StringVar(&c.authorities, "cluster-ca", "", "trust other clusters by the authorities in this PEM `FILE`, not the system's")
}

func (c *clusterMembership) check(serving bool) error {
	switch {
	case c.address == "" && c.url+c.authorities != "":
		return cli.Usagef("the other --cluster flags need --cluster etcd://HOST:PORT")
	case c.address == "":
		return nil
	case !serving:
		return cli.Usagef("--cluster needs --http ADDR")
	}
	address, err := etcd.ParseAddress(c.address)
	if err == nil && c.url != "" {
		err = c.site.UnmarshalText([]byte(c.url))
	}
	if err != nil {
		return cli.Usagef("%w", err)
	}
	c.etcd, err = etcd.New(address)
	return err
}

// join does nothing without --cluster.
func (c *clusterMembership) join(v *fs.Volume, h *serve.Handler, door *web.Server, log *slog.Logger) (leave func(), err error) {
	if c.etcd == nil {
		return nil, nil
	}
	peers, err := board.NewClient(door.Token(), c.authorities)
	if err != nil {
		return nil, err
	}
	return member.Join(v, h, member.Config{Etcd: c.etcd, Peers: peers, Site: cmp.Or(c.site, board.Site(door.URL())), Log: log}), nil
}
