package tools

import (
	"log/slog"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
	"mrvfs/tools/internal/cli"
)

// httpFlags are the flags of mount that serve the volume over HTTP.
type httpFlags struct {
	endpoint web.Endpoint
	user     string
	cluster  clusterMembership
}

func (h *httpFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&h.endpoint.Address, "http", "", "also serve the volume, read-only, at this `ADDR`: HOST:PORT, or a bare port on loopback")
	flags.StringVar(&h.endpoint.TokenFile, "http-token-file", "", "want the token in this `FILE` with every request; needed beyond loopback")
	flags.StringVar(&h.endpoint.CertFile, "http-cert", "", "use TLS, with the certificate in this PEM `FILE`")
	flags.StringVar(&h.endpoint.KeyFile, "http-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringArrayVar(&h.endpoint.Hosts, "http-host", nil, "answer to this host `NAME` too; may be repeated")
	flags.StringVar(&h.user, "http-user", serve.DefaultUser, "show over HTTP only what this `USER` may read")
	h.cluster.add(flags)
}

func (h *httpFlags) check() error {
	if e := h.endpoint; e.Address == "" && (e.TokenFile+e.CertFile+e.KeyFile != "" || e.Hosts != nil) {
		return cli.Usagef("the other --http flags need --http ADDR")
	}
	return h.cluster.check(h.endpoint.Address != "")
}

// An httpService is the HTTP side of a mount. Without --http it does nothing.
type httpService struct {
	user    string
	door    *web.Server
	handler *serve.Handler
	cluster *clusterMembership
	leave   func()
}

// listen binds the address, so that a wrong one is found before any disk is touched.
func (h *httpFlags) listen() (s *httpService, err error) {
	s = &httpService{user: h.user, cluster: &h.cluster}
	if h.endpoint.Address != "" {
		s.door, err = web.Listen(h.endpoint)
	}
	return s, err
}

func (s *httpService) start(v *fs.Volume, log *slog.Logger) (err error) {
	if s.door == nil {
		return nil
	}
	if s.handler, err = serve.New(v, serve.Options{User: s.user, Token: s.door.Token(), Log: log}); err != nil {
		return err
	}
	if s.leave, err = s.cluster.join(v, s.handler, s.door, log); err != nil {
		return err
	}
	s.door.Serve(s.handler, log)
	log.Info("serving HTTP", "url", s.door.URL(), "user", s.user)
	return nil
}

// stop returns when nothing uses the volume through HTTP. It may be repeated.
func (s *httpService) stop() {
	if s.leave != nil {
		s.leave()
	}
	if s.door != nil {
		_ = s.door.Close() // It has nothing to lose.
	}
	if s.handler != nil {
		s.handler.Close()
	}
}
