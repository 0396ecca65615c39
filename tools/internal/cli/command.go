// Package cli runs a tree of commands. Help, manual pages and shell completion
// are all generated from that tree and its flag definitions, so they cannot
// drift from the program.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// Exit statuses, unless a command sets its own.
const (
	statusFailure = 1
	statusUsage   = 2
)

// A Command is one word of a command line.
type Command struct {
	Name string
	// Args names the operands, and so sets how many are accepted: "DISK... DIR"
	// takes two or more, and "[PATH]" none or one.
	Args string
	// Summary is one line, in the imperative, with no full stop.
	Summary string
	// About is plain paragraphs, separated by empty lines. They are wrapped
	// for display, except for indented lines.
	About    string
	Examples []Example
	// Define declares the flags and returns what to run once they are parsed.
	// It must have no other effect. It is nil for a mere group of commands.
	Define func(*pflag.FlagSet) Action
	// Commands are nested below this one.
	Commands []*Command
	// UsageStatus and FailureStatus replace the exit statuses 2 and 1.
	UsageStatus, FailureStatus int
}

// An Example is a command line and what it achieves.
type Example struct{ Does, Line string }

// An Action does the work of a command. Its context ends when a signal asks
// the command to stop.
type Action func(ctx context.Context, c *Console, args []string) error

// ExitError ends a command with that status and no further message.
type ExitError int

func (e ExitError) Error() string { return fmt.Sprint("exit status ", int(e)) }

type usageError struct{ error }

// Usagef returns an error that blames the command line: it is followed by the
// usage, and ends the command with its usage status.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Run runs the command that args select below cmd and returns the exit status.
func (cmd *Command) Run(ctx context.Context, c *Console, args []string) int {
	if len(args) > 0 && args[0] == "help" && len(cmd.Commands) > 0 {
		args = append(slices.Clone(args[1:]), "--help")
	}
	n := node{cmd, cmd.Name}
	for len(args) > 0 {
		child, ok := n.child(args[0])
		if !ok {
			break
		}
		n, args = child, args[1:]
	}
	return n.report(c, n.run(ctx, c, args))
}

// A node is a command with the words that lead to it.
type node struct {
	*Command
	path string
}

func (n node) children() []node {
	nodes := make([]node, len(n.Commands))
	for i, cmd := range n.Commands {
		nodes[i] = node{cmd, n.path + " " + cmd.Name}
	}
	return nodes
}

func (n node) child(name string) (node, bool) {
	for _, child := range n.children() {
		if child.Name == name {
			return child, true
		}
	}
	return node{}, false
}

// flags returns a fresh set of the command's flags, and the action bound to it.
func (n node) flags() (*pflag.FlagSet, Action) {
	flags := pflag.NewFlagSet(n.path, pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SortFlags = false
	if n.Define == nil {
		flags.SetInterspersed(false)
		return flags, nil
	}
	return flags, n.Define(flags)
}

func (n node) run(ctx context.Context, c *Console, args []string) error {
	flags, action := n.flags()
	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		n.writeHelp(c.Out)
		return nil
	case err != nil:
		return usageError{err}
	case action == nil && flags.NArg() == 0:
		return Usagef("missing command")
	case action == nil:
		return Usagef("unknown command %q", flags.Arg(0))
	}
	if err := checkOperands(n.Args, flags.Args()); err != nil {
		return err
	}
	return action(ctx, c, flags.Args())
}

func checkOperands(names string, args []string) error {
	var required []string
	for name := range strings.FieldsSeq(names) {
		if !strings.HasPrefix(name, "[") {
			required = append(required, strings.TrimSuffix(name, "..."))
		}
	}
	most := len(strings.Fields(names))
	switch {
	case len(args) < len(required):
		return Usagef("missing %s", strings.Join(required[len(args):], " and "))
	case len(args) > most && !strings.Contains(names, "..."):
		return Usagef("unexpected argument %q", args[most])
	}
	return nil
}

// report prints err and returns the exit status that goes with it.
func (n node) report(c *Console, err error) int {
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[ExitError](err); ok {
		return int(status)
	}
	message := err.Error()
	if errors.Is(err, context.Canceled) {
		message = "interrupted"
	}
	for line := range strings.SplitSeq(message, "\n") {
		fmt.Fprintf(c.Err, "%s: %s\n", n.path, Printable(line))
	}
	if _, ok := errors.AsType[usageError](err); ok {
		n.writeUsage(c.Err)
		return cmp.Or(n.UsageStatus, statusUsage)
	}
	return cmp.Or(n.FailureStatus, statusFailure)
}
