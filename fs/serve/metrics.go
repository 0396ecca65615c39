package serve

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mrvfs/fs/internal/volume"
)

// A metric is one figure of a T. Its name says its kind: counters end in _total.
// No label holds a user's text.
type metric[T any] struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(T) float64
}

func newMetric[T any](name, help string, value func(T) float64, labels ...string) metric[T] {
	m := metric[T]{prometheus.NewDesc("mrvfs_"+name, help, labels, nil), prometheus.GaugeValue, value}
	if strings.HasSuffix(name, "_total") {
		m.kind = prometheus.CounterValue
	}
	return m
}

func collect[T any](out chan<- prometheus.Metric, metrics []metric[T], of T, labels ...string) {
	for _, m := range metrics {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(of), labels...)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

type (
	state = *volume.Status
	disk  = volume.DiskStatus
)

var (
	volumeMetrics = []metric[state]{
		newMetric("size_bytes", "Room for files in all.", func(s state) float64 { return float64(s.Total) }),
		newMetric("free_bytes", "Room for files that is left.", func(s state) float64 { return float64(s.Free) }),
		newMetric("degraded", "1 while a disk is failed or being rebuilt.", func(s state) float64 { return oneIf(s.Degraded) }),
		newMetric("streams", "Reservations that are held.", func(s state) float64 { return float64(len(s.Streams)) }),
		newMetric("admissions_total", "Reservations granted.", func(s state) float64 { return float64(s.Admitted) }),
		newMetric("refusals_total", "Reservations refused.", func(s state) float64 { return float64(s.Refused) }),
		newMetric("missed_deadlines_total", "Reads of streams that came late.", func(s state) float64 { return float64(s.MissedDeadlines) }),
		newMetric("healed_blocks_total", "Bad blocks rewritten from parity.", func(s state) float64 { return float64(s.Healed) }),
		newMetric("read_errors_total", "Reads that failed for want of parity.", func(s state) float64 { return float64(s.ReadErrors) }),
		newMetric("memory_reservable_bytes", "Memory that streams can reserve.", func(s state) float64 { return float64(s.Memory.Reservable) }),
		newMetric("memory_reserved_bytes", "Memory that streams have reserved.", func(s state) float64 { return float64(s.Memory.Reserved) }),
		newMetric("rebuild_progress_ratio", "How far the slowest rebuild has come; 1 if there is none.", rebuildProgress),
	}
	diskMetrics = []metric[disk]{
		newMetric("disk_up", "1 if the disk is in service.", func(d disk) float64 { return oneIf(d.State == "active") }, "disk"),
		newMetric("disk_size_bytes", "Size of the disk.", func(d disk) float64 { return float64(d.Size) }, "disk"),
		newMetric("disk_used_bytes", "Data and parity on the disk.", func(d disk) float64 { return float64(d.Used) }, "disk"),
		newMetric("disk_busy_ratio", "Part of the last seconds that the disk was busy.", func(d disk) float64 { return d.Load }, "disk"),
		newMetric("disk_reserved_ratio", "Part of the disk's time that streams hold.", func(d disk) float64 { return d.Reserved }, "disk"),
		newMetric("disk_slowdown_ratio", "Observed over calibrated cost of the disk's work.", func(d disk) float64 { return d.Slowdown }, "disk"),
		newMetric("disk_slack_seconds", "How long the disk could stop with no deadline missed.", func(d disk) float64 { return d.Slack.Seconds() }, "disk"),
		newMetric("disk_queued_requests", "Requests that wait for the disk.", func(d disk) float64 { return float64(d.Queue) }, "disk"),
		newMetric("disk_read_bytes_total", "Bytes read from the disk.", func(d disk) float64 { return float64(d.BytesRead) }, "disk"),
		newMetric("disk_written_bytes_total", "Bytes written to the disk.", func(d disk) float64 { return float64(d.BytesWritten) }, "disk"),
		newMetric("disk_checksum_errors_total", "Blocks of data that were wrong or unreadable.", func(d disk) float64 { return float64(d.BadBlocks) }, "disk"),
	}
	jobMetrics = []metric[volume.JobStatus]{
		newMetric("upkeep_progress_ratio", "How far a scrub, compaction or rebuild has come.", progress, "task"),
	}
)

func progress(j volume.JobStatus) float64 { return float64(j.Done) / float64(max(j.Total, 1)) }

func rebuildProgress(s state) float64 {
	least := 1.0
	for _, j := range s.Jobs {
		if strings.HasPrefix(j.Name, "rebuild") {
			least = min(least, progress(j))
		}
	}
	return least
}

// A collector takes one snapshot for each scrape.
type collector struct{ v *volume.Volume }

// Describe sends nothing, which leaves the set of metrics open: jobs come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c.v.Status()
	collect(out, volumeMetrics, &s)
	for _, d := range s.Disks {
		collect(out, diskMetrics, d, strconv.Itoa(int(d.Index)))
	}
	for _, j := range s.Jobs {
		collect(out, jobMetrics, j, j.Name)
	}
}

func metricsHandler(v *volume.Volume) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{v})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxSearches})
}
