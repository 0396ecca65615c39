package cli

import (
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// A Progress is a bar on the message stream. It draws nothing unless that is
// a terminal.
type Progress struct {
	display *mpb.Progress
	bar     *mpb.Bar
}

// Progress starts a bar that counts bytes. The caller must Close it before
// printing anything else.
func (c *Console) Progress(label string) *Progress {
	return c.progress(label,
		decor.CountersKibiByte("% .1f / % .1f", decor.WCSyncSpace),
		decor.AverageSpeed(decor.SizeB1000(0), "% .0f", decor.WCSyncSpace))
}

// Steps is like Progress, for work that is not counted in bytes.
func (c *Console) Steps(label string) *Progress { return c.progress(label) }

func (c *Console) progress(label string, figures ...decor.Decorator) *Progress {
	if !IsTerminal(c.Err) {
		return &Progress{}
	}
	display := mpb.New(mpb.WithOutput(c.Err), mpb.WithWidth(30))
	bar := display.AddBar(0,
		mpb.PrependDecorators(decor.Name(Printable(label)), decor.Percentage(decor.WC{W: 6})),
		mpb.AppendDecorators(append(figures, decor.AverageETA(decor.ET_STYLE_GO, decor.WCSyncSpace))...))
	return &Progress{display, bar}
}

// Set moves the bar. It may be called concurrently, and the total may change.
func (p *Progress) Set(done, total int64) {
	if p.bar != nil {
		p.bar.SetTotal(max(total, done), false)
		p.bar.SetCurrent(done)
	}
}

// Close takes the bar off the screen.
func (p *Progress) Close() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.display.Wait()
	}
}
