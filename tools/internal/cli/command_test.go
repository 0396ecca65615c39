package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"mrvfs/layout/disktest"
)

// sample is a tree whose texts hold what shells and roff give meaning to.
func sample() *Command {
	define := func(flags *pflag.FlagSet) Action {
		size := Size(1 << 30)
		flags.Var(&size, "size", "it's $(this) \\ large")
		return func(_ context.Context, c *Console, args []string) error {
			c.Printf("%d %q", size, args)
			return map[string]error{"fail": errors.New("one\n\x1b[2Jtwo"), "four": ExitError(4)}[strings.Join(args, "")]
		}
	}
	return &Command{Name: "top", Summary: "Do things", Commands: []*Command{
		{Name: "copy", Args: "FROM... TO", Summary: "Copy", Define: define, Examples: []Example{{"Copy a", "top copy a b"}}},
		{Name: "check", Args: "[DISK]", Summary: "Check", Define: define, UsageStatus: 16, FailureStatus: 8},
		{Name: "plan", Summary: "Plan", About: ".so is no request", Define: define, Commands: []*Command{
			{Name: "smooth", Summary: "Smooth a title's rate", Define: define},
		}},
	}}
}

func TestRun(t *testing.T) {
	for line, want := range map[string]struct {
		status   int
		out, err string
	}{
		"copy a --size 1.5k b": {0, `1536 ["a" "b"]`, ""},
		"copy -- -a b":         {0, `["-a" "b"]`, ""},
		"plan":                 {0, "[]", ""},
		"plan smooth --size=1": {0, "1 []", ""},
		"--help":               {0, "  copy ", ""},
		"help plan smooth":     {0, "Usage: top plan smooth [flags]", ""},
		"copy -h":              {0, "top copy a b", ""},
		"":                     {2, "", "missing command"},
		"move --size 1":        {2, "", `unknown command "move"`},
		"copy a":               {2, "", "top copy: missing TO\nUsage: top copy [flags] FROM... TO"},
		"copy --size 4X a b":   {2, "", "want a size"},
		"plan rough":           {2, "", `unexpected argument "rough"`},
		"check --bogus":        {16, "", "--bogus"},
		"check fail":           {8, "fail", "top check: one\ntop check: \"\\x1b[2Jtwo\"\n"},
		"check four":           {4, "four", ""},
	} {
		var out, err strings.Builder
		status := sample().Run(t.Context(), &Console{Out: &out, Err: &err}, strings.Fields(line))
		matches := func(got, part string) bool { return strings.Contains(got, part) && (part != "" || got == "") }
		if status != want.status || !matches(out.String(), want.out) || !matches(err.String(), want.err) {
			t.Errorf("%q gave status %d, output %q and messages %q; want %+v", line, status, &out, &err, want)
		}
	}
}

func TestProgressIsSilentOffATerminal(t *testing.T) {
	var messages strings.Builder
	bar := (&Console{Err: &messages}).Progress("copying")
	bar.Set(1, 2)
	bar.Close()
	if messages.Len() > 0 {
		t.Errorf("it drew %q", &messages)
	}
}

func TestBashCompletes(t *testing.T) {
	script, err := sample().Completion("bash")
	if err != nil {
		t.Fatal(err)
	}
	for words, want := range map[string]string{
		"top c": "copy check", "top plan ''": "smooth", "top plan smooth --s": "--size", "top copy plan s": "",
	} {
		probe := fmt.Sprintf(`COMP_WORDS=(%s); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _top; printf %%s "${COMPREPLY[*]}"`, words)
		if got, err := exec.Command(disktest.Program(t, "bash"), "-c", script+probe).CombinedOutput(); err != nil || string(got) != want {
			t.Errorf("%s completes to %q, %v; want %q", words, got, err, want)
		}
	}
}

func TestManPageShowsItsTextAsItIs(t *testing.T) {
	man := exec.Command(disktest.Program(t, "man"), "--warnings", "--local-file", "-")
	man.Stdin, man.Env = strings.NewReader(sample().ManPages("top 1.0")["top-plan.8"]), append(os.Environ(), "LC_ALL=C", "MANWIDTH=100")
	var warnings strings.Builder
	man.Stderr = &warnings
	page, err := man.Output()
	if err != nil || warnings.Len() > 0 {
		t.Fatalf("man failed: %v: %s", err, &warnings)
	}
	for _, want := range []string{".so is no request", "top-plan-smooth(8)", "--size SIZE", `it's $(this) \ large (default 1G)`} {
		if !strings.Contains(string(page), want) {
			t.Errorf("no %q in\n%s", want, page)
		}
	}
}
