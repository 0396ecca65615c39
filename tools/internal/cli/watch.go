package cli

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// The controls of an ANSI terminal. Long lines are cut rather than wrapped.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[2K"
	clearBelow  = "\x1b[J"
)

// Watch calls show at intervals, until it fails or ctx ends. On a terminal each
// result replaces the last; elsewhere they follow each other.
func (c *Console) Watch(ctx context.Context, interval time.Duration, show func(*Console) error) error {
	live := IsTerminal(c.Out)
	if live {
		c.Printf(enterScreen)
		defer c.Printf(leaveScreen)
	}
	for {
		var frame strings.Builder
		if err := show(&Console{In: c.In, Out: &frame, Err: c.Err}); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		text := frame.String() + "\n"
		if live {
			text = fitScreen(frame.String(), c.rows())
		}
		if _, err := fmt.Fprint(c.Out, text); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(interval):
		}
	}
}

func (c *Console) rows() int {
	if f, ok := c.Out.(*os.File); ok {
		if size, err := unix.IoctlGetWinsize(int(f.Fd()), unix.TIOCGWINSZ); err == nil && size.Row > 2 {
			return int(size.Row)
		}
	}
	return 24
}

// fitScreen returns what paints text over the last frame without scrolling.
func fitScreen(text string, rows int) string {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	if keep := rows - 2; len(lines) > keep+1 {
		lines = append(lines[:keep], fmt.Sprintf("and %d more lines", len(lines)-keep))
	}
	return cursorHome + clearLine + strings.Join(lines, "\n"+clearLine) + "\n" + clearBelow
}
