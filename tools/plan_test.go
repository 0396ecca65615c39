package tools

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

// planningTrace is three minutes of bursty video at about 12 Mb/s.
func planningTrace() string {
	random := rand.New(rand.NewPCG(1, 0))
	var text strings.Builder
	text.WriteString("# fps 24\n")
	for range 45 {
		scene := 20_000 + random.IntN(30_000)
		for range 32 {
			fmt.Fprintf(&text, "I %d\nP %d\nB %d\n", 3*scene, scene, scene)
		}
	}
	return text.String()
}

// runPlanning runs a command line with a trace on standard input.
func runPlanning(t testing.TB, trace, line string, more ...string) (status int, out, messages string) {
	var stdout, stderr bytes.Buffer
	status = root().Run(t.Context(), &cli.Console{In: strings.NewReader(trace), Out: &stdout, Err: &stderr}, append(strings.Fields(line), more...))
	return status, stdout.String(), stderr.String()
}

func planningJSON[T any](t testing.TB, trace, line string) (result T) {
	t.Helper()
	status, out, messages := runPlanning(t, trace, line, "--json")
	if err := json.Unmarshal([]byte(out), &result); status != 0 || err != nil {
		t.Fatalf("%s: status %d, %v: %s", line, status, err, messages)
	}
	return result
}

func TestPlanningGivesTableJSONAndPlot(t *testing.T) {
	for line, heading := range map[string]string{
		"plan --trace - --viewers 60 --segment 4M":   "LIMITED BY",
		"plan smooth --trace -":                      "PREFETCH",
		"plan cost --trace - --request 16":           "A STREAM",
		"plan array --trace - --disks 2,4":           "AID5",
		"plan sharing --trace - --operation 5s":      "RESERVE",
		"plan cluster --trace - --nodes 8 --disks 2": "REPLICAS",
		"plan cluster --slots 5":                     "0 conflicts",
		"plan cluster --periods 1s,1s --reads 1":     "refused",
		"simulate --trace - --viewers 5 --ramp 1s":   "missed deadlines",
	} {
		plot := filepath.Join(t.TempDir(), "plot.svg")
		if status, out, messages := runPlanning(t, planningTrace(), line, "--plot", plot); status != 0 || !strings.Contains(out, heading) {
			t.Errorf("%s: status %d:\n%s%s", line, status, out, messages)
		}
		var svg struct {
			Texts []string `xml:"g>text"`
		}
		if data, err := os.ReadFile(plot); err != nil || xml.Unmarshal(data, &svg) != nil || len(svg.Texts) == 0 {
			t.Errorf("%s drew no plot: %v", line, err)
		}
		if len(planningJSON[map[string]json.RawMessage](t, planningTrace(), line)) < 2 {
			t.Errorf("%s gave empty JSON", line)
		}
	}
}

func TestPlanSmoothByHand(t *testing.T) {
	// At 1,000 bytes a picture the deficit runs 500, -400, 1,600, 2,100, 1,200.
	got := planningJSON[struct {
		Buffer   int64 `json:"buffer_bytes"`
		Prefetch int64 `json:"prefetch_bytes"`
	}](t, "# fps 25\nI 1500\nB 100\nP 3000\nP 1500\nB 100\n", "plan smooth --trace - --rate 200K")
	if got.Buffer != 2500 || got.Prefetch != 2100 {
		t.Errorf("got %+v", got)
	}
}

func TestPlanCostTakesARoundLongerThanTheTitle(t *testing.T) {
	r := planningJSON[costReport](t, "# fps 25\nI 3000000\nP 1000000\n", "plan cost --trace - --round 10m")
	if r.Block != 4_000_000 || r.BlockLimit < 10_000 {
		t.Errorf("got %+v", r)
	}
}

func TestPlanTakesAVolumesCalibration(t *testing.T) {
	image := filepath.Join(t.TempDir(), "disk.img")
	if status, _, messages := runPlanning(t, "", "mkfs --size 64M", image); status != 0 {
		t.Fatal(messages)
	}
	volume, err := fs.Inspect([]string{image})
	if err != nil {
		t.Fatal(err)
	}
	r := planningJSON[arrayReport](t, "", "plan array --disks 1 --block 1M --overhead 0 --stream-rate 8M --volume "+image)
	if got, want := r.Rows[0].AID5.Clients, float64(volume.Members[0].Calibration.Rate)/1e6; math.Abs(float64(got)-want) > 1+want/1000 {
		t.Errorf("%d clients of 1 MB/s on a disk of %.0f MB/s", got, want)
	}
}

func TestPlanClusterDefaultsToTheThesis(t *testing.T) {
	r := planningJSON[clusterReport](t, "", "plan cluster --clusters 20")
	if row := r.Rows[0]; r.Viewers != 25_600 || row.Nodes != 32 || row.Capacity != 1280 || row.Latency != 16 {
		t.Errorf("got %+v", r)
	}
}

func TestPlanningNamesWhatIsWrong(t *testing.T) {
	for line, want := range map[string]string{
		"plan --trace -":                               "missing --viewers",
		"plan --viewers 5":                             "missing titles",
		"plan --viewers 0 --trace -":                   "--viewers is 0",
		"plan --viewers 5 --trace - --admission guess": "guess",
		"plan --viewers 5 --trace - --preset floppy":   "hp97560",
		"plan --viewers 5 --trace - --disk-price NaN":  "--disk-price is NaN",
		"plan --viewers 5 --trace - --stream-rate 1M":  "one or the other",
		"plan smooth --trace - --rate 0":               "--rate is 0",
		"plan smooth --trace - --plot a.pdf":           ".svg or .png",
		"plan smooth --trace plan_test.go":             "line ",
		"plan smooth plan_test.go":                     "--trace",
		"plan smooth .":                                "not a regular file",
		"plan cost --trace - --overload 0":             "--overload is 0",
		"plan array --seek 1ms":                        "--position",
		"plan sharing --forward 0.7 --rewind 0.7":      "add up",
		"plan sharing --hit 1":                         "no split",
		"plan cluster --clusters 7":                    "equal clusters",
		"simulate --trace - --fail 4@10s":              "0 to 3",
		"simulate --trace - --fail soon":               "2@30s",
		"simulate --trace - --level best":              "medium",
		"simulate --trace - --disks 1 --parity 1":      "--parity is 1",
		"simulate --trace - --admission guess":         "guess",
	} {
		if status, out, messages := runPlanning(t, planningTrace(), line); status == 0 || out != "" || !strings.Contains(messages, want) {
			t.Errorf("%s: status %d, output %q, message %q; want %q", line, status, out, messages, want)
		}
	}
}
