package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"
)

// A Console is the standard streams of a command. Results go to Out; messages
// and progress go to Err.
type Console struct {
	In       io.Reader
	Out, Err io.Writer
}

// Main runs cmd on the process's own streams and returns the exit status. The
// first SIGINT, SIGTERM or SIGHUP asks the command to stop; a second ends the process.
func (cmd *Command) Main(args []string) int {
	signals := []os.Signal{os.Interrupt, unix.SIGTERM}
	if !signal.Ignored(unix.SIGHUP) { // as it is under nohup
		signals = append(signals, unix.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	defer stop()
	context.AfterFunc(ctx, stop)
	return cmd.Run(ctx, &Console{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}, args)
}

// Printf prints a result.
func (c *Console) Printf(format string, args ...any) { fmt.Fprintf(c.Out, format, args...) }

// Notef prints a message, on a line of its own.
func (c *Console) Notef(format string, args ...any) { fmt.Fprintf(c.Err, format+"\n", args...) }

// JSON prints v as the result.
func (c *Console) JSON(v any) error {
	encoder := json.NewEncoder(c.Out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// A Table is a result in aligned columns. Nothing appears until Flush.
type Table struct {
	w    *tabwriter.Writer
	text bytes.Buffer
	out  io.Writer
	rows int
}

// Table starts a table, with a row of headings if there are any.
func (c *Console) Table(headings ...string) *Table {
	t := &Table{out: c.Out}
	t.w = tabwriter.NewWriter(&t.text, 0, 0, 2, ' ', 0)
	if len(headings) > 0 {
		fmt.Fprintln(t.w, strings.Join(headings, "\t"))
	}
	return t
}

// Row adds a row. Each cell is formatted as by fmt.Sprint and made Printable.
func (t *Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = Printable(fmt.Sprint(cell))
	}
	fmt.Fprintln(t.w, strings.Join(texts, "\t"))
	t.rows++
}

// Flush prints the table.
func (t *Table) Flush() error {
	_ = t.w.Flush() // It writes to memory.
	_, err := t.text.WriteTo(t.out)
	return err
}

// Tables prints those tables that have rows, with an empty line between them.
func (c *Console) Tables(tables ...*Table) error {
	gap := ""
	for _, t := range tables {
		if t.rows == 0 {
			continue
		}
		c.Printf("%s", gap)
		if err := t.Flush(); err != nil {
			return err
		}
		gap = "\n"
	}
	return nil
}

// Printable returns s, in quotes and with escapes if it holds anything that a
// terminal would not show as text. File names and labels are arbitrary bytes.
func Printable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return s
	}
	return strconv.QuoteToGraphic(s)
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS)
	return err == nil
}
