package gateway

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mrvfs/tools/internal/cluster/catalogue"
)

const maxScrapes = 8

// metrics hold no user's text. Each cluster has its own figures at its /metrics.
type metrics struct {
	requests *prometheus.CounterVec
	handler  http.Handler
}

func count[T any](list []T, holds func(T) bool) (n float64) {
	for _, x := range list {
		n += oneIf(holds(x))
	}
	return n
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func newMetrics(g *gateway) *metrics {
	const prefix = "mrvfs_gateway_"
	registry := prometheus.NewRegistry()
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + "requests_total", Help: "Requests for media, by how they ended."}, []string{"outcome"}),
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}),
	}
	registry.MustRegister(m.requests)
	for _, o := range []outcome{redirected, unknown, conflicting, full, unreachable, uninformed, busy} {
		m.requests.WithLabelValues(o.name)
	}
	gauge := func(name, help string, value func(*view) float64) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, func() float64 { return value(g.view.Load()) }))
	}
	gauge("etcd_up", "1 while etcd answers.", func(*view) float64 { return oneIf(g.connected.Load()) })
	gauge("leader", "1 in the gateway that gives the orders.", func(*view) float64 { return oneIf(g.leading.Load()) })
	gauge("clusters", "Clusters that are announced.", func(v *view) float64 {
		return count(v.clusters, func(c *catalogue.Cluster) bool { return !c.Absent })
	})
	gauge("absent_clusters", "Clusters whose lease has ended lately.", func(v *view) float64 {
		return count(v.clusters, func(c *catalogue.Cluster) bool { return c.Absent })
	})
	gauge("titles", "Titles in the catalogue.", func(v *view) float64 { return count(v.Entries, (*catalogue.Entry).Present) })
	gauge("conflicts", "Paths under which clusters hold different files.", func(v *view) float64 { return float64(len(v.Conflicts())) })
	gauge("copies", "Copies of titles that are in service.", func(v *view) (n float64) {
		for _, e := range v.Entries {
			n += count(e.Holders, func(h catalogue.Holding) bool { return h.Origin != "" && !h.Absent })
		}
		return n
	})
	gauge("failed_orders", "Orders that have failed within the last minute.", func(v *view) (n float64) {
		for _, c := range v.clusters {
			n += oneIf(!c.Absent) * float64(len(c.Failures))
		}
		return n
	})
	return m
}
