package layout

import (
	"fmt"
	"net"

	"mrvfs/layout/internal/nbd"
)

// Remote reports whether name is the URI of an NBD export rather than a path.
func Remote(name string) bool { return nbd.IsAddress(name) }

// A remote is a Disk on a storage node.
type remote struct {
	name   string
	client *nbd.Client
}

func openRemote(name string, mode Mode) (Disk, error) {
	address, err := nbd.ParseAddress(name)
	if err != nil {
		return nil, fmt.Errorf("disk %s: %w", name, err)
	}
	client, err := nbd.Dial(address, mode == ReadWrite)
	if err != nil {
		return nil, fmt.Errorf("disk %s: %w", name, err)
	}
	return &remote{name, client}, nil
}

// identifyRemote sees through the spellings of one node's address.
func identifyRemote(name string) identity {
	address, err := nbd.ParseAddress(name)
	if err != nil {
		return identity{name: name}
	}
	id := identity{name: address.Target}
	if address.Network == "unix" {
		id = identifyFile(address.Target)
	} else if resolved, err := net.ResolveTCPAddr(address.Network, address.Target); err == nil {
		id.name = resolved.String()
	}
	id.name += "/" + address.Export
	return id
}

func (d *remote) Name() string { return d.name }

func (d *remote) Size() int64 { return d.client.Size() &^ (SectorSize - 1) }

func (d *remote) Read(bufs [][]byte, off DiskOffset) error {
	return transfer(d, "read", bufs, off, func(int64) error { return d.client.Read(bufs, int64(off)) })
}

func (d *remote) Write(bufs [][]byte, off DiskOffset) error {
	return transfer(d, "write", bufs, off, func(int64) error { return d.client.Write(bufs, int64(off)) })
}

func (d *remote) Flush() error {
	if err := d.client.Flush(); err != nil {
		return fmt.Errorf("disk %s: flush: %w", d.name, err)
	}
	return nil
}

func (d *remote) Close() error {
	d.client.Close()
	return nil
}
