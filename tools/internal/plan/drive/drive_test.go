package drive

import (
	"strings"
	"testing"
	"time"

	"mrvfs/layout"
)

func TestSeekCurves(t *testing.T) {
	for _, c := range []struct {
		preset string
		stroke float64
		want   time.Duration
	}{
		{"hp97560", 100.0 / 1962, milliseconds(2.2 + 3.24 + 4)},
		{"hp97560", 1000.0 / 1962, milliseconds(2.2 + 8 + 8)},
		{"RIG", 1, milliseconds(15)},
	} {
		m, err := Preset(c.preset)
		if got := m.Seek(c.stroke); err != nil || (got-c.want).Abs() > time.Microsecond {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}

func TestCalibrationSurvivesAModel(t *testing.T) {
	for _, want := range []layout.Calibration{
		Presets()[0].Calibration(),
		{Rate: 2e8, Position: milliseconds(5), Seek: milliseconds(11)},
		{Rate: 2e9, Position: milliseconds(0.05), Seek: milliseconds(0.06)},
	} {
		got := Presets()[0].Calibrated(want).Calibration()
		if got.Rate != want.Rate || (got.Position-want.Position).Abs() > time.Microsecond || (got.Seek-want.Seek).Abs() > time.Microsecond {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestUnknownPresetListsTheKnown(t *testing.T) {
	if _, err := Preset("floppy"); err == nil || !strings.Contains(err.Error(), "hp97560") {
		t.Errorf("got %v", err)
	}
}
