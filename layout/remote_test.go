package layout_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

func readSector(d layout.Disk) ([]byte, error) {
	b := layout.Buffer(layout.SectorSize)
	return b, d.Read([][]byte{b}, 0)
}

func TestRemoteHonoursSizeLimits(t *testing.T) {
	node := disktest.StartNode(t, "--filter=blocksize-policy", "memory", "64M",
		"blocksize-minimum=512", "blocksize-preferred=4096", "blocksize-maximum=99840", "blocksize-error-policy=error")
	d := open(t, node.URI()+"/any", layout.ReadWrite)
	var wg sync.WaitGroup
	for i := range layout.DiskOffset(8) {
		wg.Go(func() { roundTrip(t, d, i<<23) })
	}
	wg.Wait()
	wantError(t, layout.Distinct([]string{node.URI(), node.URI() + "/?timeout=5s"}), "same disk")
}

func TestRemoteKeepsManyRequestsInFlight(t *testing.T) {
	// The node answers no read beyond the first sector until it holds eight.
	node := disktest.StartNode(t, "eval", "get_size=echo 64M", "thread_model=echo parallel", `pread=
		touch $tmpdir/r$4
		while [ $4 != 0 ] && [ $(ls $tmpdir | grep -c '^r[1-9]') -lt 8 ]; do sleep 0.05; done
		head -c $3 /dev/zero`)
	d := open(t, node.URI(), layout.ReadOnly)
	errs := make([]error, 8)
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() { errs[i] = d.Read([][]byte{layout.Buffer(layout.SectorSize)}, layout.DiskOffset(i+1)<<20) })
	}
	wg.Wait()
	must(t, errors.Join(errs...))
}

func TestRemoteOverUnixSocket(t *testing.T) {
	dir := t.TempDir()
	// nbdkit announces its socket, and then serves until its input ends.
	server := exec.Command(disktest.Program(t, "nbdkit"), "-U", dir+"/s", "--run", "echo; cat", "memory", "64M")
	in, _ := server.StdinPipe()
	out, _ := server.StdoutPipe()
	must(t, server.Start())
	t.Cleanup(func() { must(t, errors.Join(in.Close(), server.Wait())) })
	_, err := out.Read(make([]byte, 1))
	must(t, err)
	roundTrip(t, open(t, "nbd+unix:///?socket="+dir+"/s", layout.ReadWrite), 0)
}

func TestRemoteReconnectsOnlyWhenNothingIsInDoubt(t *testing.T) {
	for name, test := range map[string]struct {
		flush, swap bool
		want        string
	}{
		"flushed":      {flush: true},
		"unflushed":    {want: "not flushed"},
		"another disk": {flush: true, swap: true, want: "no longer the disk"},
	} {
		t.Run(name, func(t *testing.T) {
			image := disktest.Image(t, layout.MinDiskSize)
			node := disktest.StartNode(t, "file", image)
			d := open(t, node.URI()+"?reconnect=1m", layout.ReadWrite)
			data := noise(layout.SectorSize)
			must(t, d.Write([][]byte{data}, 0))
			if test.flush {
				must(t, d.Flush())
			}
			if test.swap {
				image = disktest.Image(t, layout.MinDiskSize)
			}
			node.Kill()
			node.Start("file", image)
			got, err := readSector(d)
			if test.want != "" {
				wantError(t, err, node.Address, test.want)
				wantError(t, d.Flush(), test.want)
				wantError(t, d.Write([][]byte{data}, 0), test.want)
			} else if err != nil || !bytes.Equal(got, data) {
				t.Fatalf("after the restart the read differs; error %v", err)
			}
		})
	}
}

func TestRemoteFailsRatherThanHangs(t *testing.T) {
	t.Parallel()
	node := disktest.StartNode(t, "memory", "64M")
	hung, gone := open(t, node.URI()+"?timeout=2s", layout.ReadOnly), open(t, node.URI(), layout.ReadOnly)
	node.Signal(syscall.SIGSTOP)
	var err error
	for err == nil { // The signal takes a moment.
		_, err = readSector(hung)
	}
	wantError(t, err, node.Address, "does not answer")
	node.Kill()
	if _, err := readSector(gone); !errors.Is(err, syscall.EIO) {
		t.Errorf("a dead node gave %v", err)
	}
}

func TestRemoteErrorLeavesTheConnectionUsable(t *testing.T) {
	trigger := filepath.Join(t.TempDir(), "fail")
	node := disktest.StartNode(t, "--filter=error", "memory", "64M", "error=ENOSPC", "error-rate=100%", "error-file="+trigger)
	d := open(t, node.URI(), layout.ReadWrite)
	must(t, os.WriteFile(trigger, nil, 0o600))
	if err := d.Write([][]byte{noise(layout.SectorSize)}, 0); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v", err)
	}
	must(t, os.Remove(trigger))
	roundTrip(t, d, 0)
}

func TestRemoteRefusalsNameTheNode(t *testing.T) {
	dead := disktest.StartNode(t, "memory", "64M")
	dead.Kill()
	_, err := layout.Open(dead.URI(), layout.ReadWrite)
	wantError(t, err, dead.URI(), "connection refused")
	for cause, args := range map[string][]string{
		"read-only":      {"-r", "memory", "64M"},
		"too small":      {"memory", "1M"},
		"too old":        {"--oldstyle", "memory", "64M"},
		"no such export": {"--filter=exportname", "memory", "64M", "exportname-strict=true", "exportname=other"},
		"at most 4096":   {"--filter=blocksize-policy", "memory", "64M", "blocksize-minimum=8K", "blocksize-preferred=8K"},
	} {
		uri := disktest.StartNode(t, args...).URI()
		_, err := layout.Open(uri, layout.ReadWrite)
		wantError(t, err, uri, cause)
	}
}

// certificates makes a directory in which one self-signed certificate is the
// authority, the server and the client.
func certificates(t *testing.T) string {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	dir := t.TempDir()
	for _, role := range []string{"ca", "server", "client"} {
		must(t, os.WriteFile(filepath.Join(dir, role+"-cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
		must(t, os.WriteFile(filepath.Join(dir, role+"-key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
	}
	return dir
}

func TestRemoteTLS(t *testing.T) {
	dir := certificates(t)
	secure := disktest.StartNode(t, "--tls=require", "--tls-verify-peer", "--tls-certificates="+dir, "memory", "64M")
	plain := disktest.StartNode(t, "--tls=off", "memory", "64M")
	uri := "nbds://" + secure.Address + "?tls-certificates="
	roundTrip(t, open(t, uri+dir, layout.ReadWrite), 0)
	for name, cause := range map[string]string{
		secure.URI():                          "requires TLS",
		uri + certificates(t):                 "unknown authority",
		uri + dir + "&tls-hostname=elsewhere": "elsewhere",
		uri + t.TempDir():                     "ca-cert.pem",
		"nbds://" + plain.Address:             "starting TLS",
	} {
		_, err := layout.Open(name, layout.ReadWrite)
		wantError(t, err, name, cause)
	}
}
