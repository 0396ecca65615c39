package cli

import (
	"fmt"
	"io"
	"strings"
)

const helpWidth = 80

// synopsis returns what follows the command's name on a command line.
func (n node) synopsis() string {
	if n.Define == nil {
		return "COMMAND ..."
	}
	if flags, _ := n.flags(); flags.HasAvailableFlags() {
		return strings.TrimSpace("[flags] " + n.Args)
	}
	return n.Args
}

// writeUsage prints the short form that follows a mistake.
func (n node) writeUsage(w io.Writer) {
	fmt.Fprintln(w, strings.TrimSpace("Usage: "+n.path+" "+n.synopsis()))
	n.writeChoices(w)
	fmt.Fprintf(w, "\nRun '%s --help' for more.\n", n.path)
}

func (n node) writeHelp(w io.Writer) {
	fmt.Fprintln(w, strings.TrimSpace("Usage: "+n.path+" "+n.synopsis()))
	fmt.Fprintf(w, "\n%s.\n", n.Summary)
	for _, p := range paragraphs(n.About) {
		fmt.Fprintf(w, "\n%s\n", p.wrapped(helpWidth))
	}
	n.writeChoices(w)
	if len(n.Examples) > 0 {
		fmt.Fprint(w, "\nExamples:")
	}
	for _, e := range n.Examples {
		fmt.Fprintf(w, "\n  # %s\n  %s\n", e.Does, e.Line)
	}
}

// writeChoices lists the nested commands and the flags.
func (n node) writeChoices(w io.Writer) {
	if len(n.Commands) > 0 {
		fmt.Fprint(w, "\nCommands:\n")
	}
	for _, cmd := range n.Commands {
		fmt.Fprintf(w, "  %-11s %s\n", cmd.Name, cmd.Summary)
	}
	docs, width := n.flagDocs(), 0
	for _, d := range docs {
		width = max(width, len(d.String()))
	}
	if len(docs) > 0 {
		fmt.Fprint(w, "\nFlags:\n")
	}
	for _, d := range docs {
		usage := paragraph(d.usage).wrapped(helpWidth - width - 4)
		fmt.Fprintf(w, "  %-*s  %s\n", width, d, strings.ReplaceAll(usage, "\n", "\n"+strings.Repeat(" ", width+4)))
	}
}

// A paragraph is running text, or indented lines to be shown as they are.
type paragraph string

func paragraphs(text string) []paragraph {
	var all []paragraph
	for p := range strings.SplitSeq(text, "\n\n") {
		if p = strings.Trim(p, "\n"); p != "" {
			all = append(all, paragraph(p))
		}
	}
	return all
}

func (p paragraph) verbatim() bool { return strings.IndexAny(string(p), " \t") == 0 }

func (p paragraph) wrapped(width int) string {
	if p.verbatim() {
		return string(p)
	}
	var lines []string
	for word := range strings.FieldsSeq(string(p)) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return strings.Join(lines, "\n")
}
