package mrv_test

import (
	"path/filepath"
	"testing"

	"mrvfs/mrv/internal/videotest"
)

func TestRealStreams(t *testing.T) {
	for _, path := range videotest.Media(t, "*.ts", "*.m2ts", "*.mpg", "*.ps", "*.vob", "*.m1v", "*.m2v", "*.h264", "*.h265") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			f := videotest.Open(t, filepath.Ext(path), videotest.Load(t, path))
			t.Logf("%+v, index %.2f%%", f.Summary, 100*float64(len(f.IndexBytes))/float64(len(f.Data)))
			f.CheckLevels(t)
			if f.Summary.Paddable {
				f.CheckPadded(t, 1)
			}
		})
	}
}
