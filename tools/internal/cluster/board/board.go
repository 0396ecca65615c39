// Package board defines what clusters and gateways tell each other through etcd.
// Each key has one writer, holds JSON, and lives under that writer's lease:
//
//	clusters/ID/state       a State, written last
//	clusters/ID/titles/N    a page of Titles
//	demand/GATEWAY          that gateway's recent Demand
//	leader                  the gateway that gives orders
//	orders/ID               the Orders for a cluster, most urgent first
//
// Nothing here is the only record of anything. An empty etcd is filled again
// within seconds.
package board

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net/url"
	"strings"
	"time"

	"mrvfs/layout"
)

const (
	// Pages is how many keys share the titles of a cluster.
	Pages = 32
	// MaxTitles bounds the titles of a cluster.
	MaxTitles = 100_000
	// MaxValue bounds the bytes under any key.
	MaxValue = 1 << 20
	// MaxOrders bounds the orders that wait for a cluster.
	MaxOrders = 16
	maxPath   = 4095

	// LeaderKey is held by one gateway at a time.
	LeaderKey = "leader"
	// DemandPrefix is followed by a name that a gateway makes up.
	DemandPrefix = "demand/"
)

// An ID names a cluster: one volume at one address.
type ID string

// Prefix begins all keys that the cluster writes.
func (id ID) Prefix() string { return "clusters/" + string(id) + "/" }

// StateKey holds a State.
func (id ID) StateKey() string { return id.Prefix() + "state" }

// PageKey holds a list of Titles.
func (id ID) PageKey(page int) string { return fmt.Sprint(id.Prefix(), "titles/", page) }

// OrdersKey holds a list of Orders.
func (id ID) OrdersKey() string { return "orders/" + string(id) }

// OfStateKey returns the cluster whose State a key holds, if it does.
func OfStateKey(key string) (ID, bool) {
	id := ID(strings.TrimSuffix(strings.TrimPrefix(key, "clusters/"), "/state"))
	return id, id.StateKey() == key
}

// A Path leads from the root of a volume to a file. In JSON it is escaped as in
// a URL, because it need not be UTF-8.
type Path string

// MarshalText implements encoding.TextMarshaler.
func (p Path) MarshalText() ([]byte, error) { return []byte(p.Escaped()), nil }

// Escaped returns the path as it follows /media/.
func (p Path) Escaped() string { return (&url.URL{Path: "/" + string(p)}).EscapedPath()[1:] }

// UnmarshalText refuses a path that could leave a volume.
func (p *Path) UnmarshalText(text []byte) error {
	path, err := url.PathUnescape(string(text))
	if err != nil || len(path) > maxPath || path == "." || strings.Contains(path, "\x00") || !fs.ValidPath(strings.ToValidUTF8(path, "?")) {
		return fmt.Errorf("%.100q is not a path in a volume", text)
	}
	*p = Path(path)
	return nil
}

// A Site is where a cluster answers, such as https://host:8080.
type Site string

// UnmarshalText refuses all but a scheme and a host.
func (s *Site) UnmarshalText(text []byte) error {
	site := strings.TrimSuffix(string(text), "/")
	u, err := url.Parse(site)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || site != u.Scheme+"://"+u.Host {
		return fmt.Errorf("%.100q is neither http://HOST:PORT nor https://HOST:PORT", text)
	}
	*s = Site(site)
	return nil
}

// Link returns the address of a path at the site.
func (s Site) Link(path string) *url.URL {
	scheme, host, _ := strings.Cut(string(s), "://")
	return &url.URL{Scheme: scheme, Host: host, Path: path}
}

// A State is what a cluster says of itself.
type State struct {
	// Volume is the UUID.
	Volume   string `json:"volume"`
	Label    string `json:"label"`
	Site     Site   `json:"url"`
	ReadOnly bool   `json:"read_only"`
	Degraded bool   `json:"degraded"`
	Total    int64  `json:"total_bytes"`
	Free     int64  `json:"free_bytes"`
	// Load is the part of its capacity for streams that is reserved.
	Load    float64 `json:"load"`
	Streams int     `json:"streams"`
	// Truncated says that it has titles that it could not announce.
	Truncated bool `json:"truncated"`
	// Failures are the orders that it will not try again for now.
	Failures []Failure `json:"failures"`
}

// A Title is a video that a cluster holds.
type Title struct {
	Path      Path   `json:"path"`
	Container string `json:"container"`
	Codec     string `json:"codec"`
	// Growing is set while it is being written. What follows is then unknown.
	Growing  bool      `json:"growing,omitempty"`
	Duration float64   `json:"duration_seconds"`
	Sizes    [3]int64  `json:"level_bytes"`
	Modified time.Time `json:"modified"`
	// Digest is the SHA-256 in hexadecimal, once it has been asked for.
	Digest string `json:"sha256,omitempty"`
	// Origin is set for a copy, and is the UUID of the volume with the original.
	Origin string `json:"origin,omitempty"`
}

// Size is that of the file.
func (t Title) Size() int64 { return t.Sizes[len(t.Sizes)-1] }

// A Verb says what an order asks for.
type Verb string

// A cluster can be told to find the digest of a title, to fetch a copy of one,
// and to remove such a copy.
const (
	Hash   Verb = "hash"
	Copy   Verb = "copy"
	Remove Verb = "remove"
)

// A Task is the part of an order that tells it from others.
type Task struct {
	Verb Verb `json:"verb"`
	Path Path `json:"path"`
}

// An Order asks a cluster for something that may be done twice, or never.
type Order struct {
	Task
	// The rest is for Copy.
	From   Site                  `json:"from,omitempty"`
	Origin string                `json:"origin,omitempty"`
	Digest string                `json:"sha256,omitempty"`
	Size   int64                 `json:"size,omitempty"`
	Rate   layout.BytesPerSecond `json:"bytes_per_second,omitempty"`
}

// A Failure says why an order was not carried out.
type Failure struct {
	Task
	Cause string `json:"cause"`
}

// Demand counts the recent requests for a title.
type Demand struct {
	Path     Path `json:"path"`
	Requests int  `json:"requests"`
}

// Record is any value on the board.
type Record interface {
	State | []Title | []Order | []Demand
}

// Encode returns the value for a record.
func Encode[T Record](record T) []byte {
	value, _ := json.Marshal(record) // Only a time past the year 9999 fails, and members leave those out.
	return value
}

// Decode reads a value. That of a missing key gives the zero record.
func Decode[T Record](value []byte) (record T, err error) {
	if len(value) > MaxValue {
		return record, fmt.Errorf("a record has at most %d bytes", MaxValue)
	}
	if len(value) > 0 {
		if err := json.Unmarshal(value, &record); err != nil {
			return *new(T), err
		}
	}
	return record, nil
}
