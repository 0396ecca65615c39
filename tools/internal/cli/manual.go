package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// all returns n and everything below it, parents first.
func (n node) all() []node {
	nodes := []node{n}
	for _, child := range n.children() {
		nodes = append(nodes, child.all()...)
	}
	return nodes
}

// A flagDoc is what the documentation says of one flag.
type flagDoc struct {
	long, short string // without dashes
	value       string // the name of its value, if it needs one
	usage       string // with the default
}

func (n node) flagDocs() []flagDoc {
	var docs []flagDoc
	flags, _ := n.flags()
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		d := flagDoc{long: f.Name, short: f.Shorthand}
		if d.value, d.usage = pflag.UnquoteUsage(f); f.NoOptDefVal != "" {
			d.value = ""
		}
		switch f.DefValue {
		case "", "0", "0s", "false", "[]":
		default:
			d.usage += " (default " + f.DefValue + ")"
		}
		docs = append(docs, d)
	})
	return docs
}

func (d flagDoc) String() string {
	text := strings.TrimSpace("--" + d.long + " " + d.value)
	if d.short != "" {
		text = "-" + d.short + ", " + text
	}
	return text
}

// ManPages returns a page of section 8 for cmd and for each command below it,
// by file name.
func (cmd *Command) ManPages(source string) map[string]string {
	pages := map[string]string{}
	for _, n := range (node{cmd, cmd.Name}).all() {
		pages[n.pageName()+".8"] = n.manPage(source)
	}
	return pages
}

func (n node) pageName() string { return strings.ReplaceAll(n.path, " ", "-") }

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "\n", "\n\\&")

// roff returns text that no line of can be taken for a request.
func roff(text string) string { return `\&` + roffEscapes.Replace(text) }

func (n node) manPage(source string) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".TH %s 8 \"\" \"%s\"\n", strings.ToUpper(n.pageName()), roff(source))
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", n.pageName(), roffEscapes.Replace(n.Summary))
	fmt.Fprintf(&b, ".SH SYNOPSIS\n.B %s\n%s\n.SH DESCRIPTION\n%s.\n", n.path, roff(n.synopsis()), roff(n.Summary))
	for _, p := range paragraphs(n.About) {
		if p.verbatim() {
			fmt.Fprintf(&b, ".PP\n.EX\n%s\n.EE\n", roff(string(p)))
		} else {
			fmt.Fprintf(&b, ".PP\n%s\n", roff(p.wrapped(helpWidth)))
		}
	}
	heading := func(i int, title string) {
		if i == 0 {
			fmt.Fprintf(&b, ".SH %s\n", title)
		}
	}
	for i, child := range n.children() {
		heading(i, "COMMANDS")
		fmt.Fprintf(&b, ".TP\n.BR %s (8)\n%s\n", child.pageName(), roff(child.Summary))
	}
	for i, d := range n.flagDocs() {
		heading(i, "OPTIONS")
		fmt.Fprintf(&b, ".TP\n\\fB%s\\fR\n%s\n", roff(d.String()), roff(d.usage))
	}
	for i, e := range n.Examples {
		heading(i, "EXAMPLES")
		fmt.Fprintf(&b, ".PP\n%s:\n.IP\n.EX\n%s\n.EE\n", roff(e.Does), roff(e.Line))
	}
	return b.String()
}

var markdownEscapes = strings.NewReplacer("|", `\|`, "<", `\<`, "*", `\*`)

// Markdown returns the reference of cmd and of the commands below it, as one
// page with the given title.
func (cmd *Command) Markdown(title string) string {
	var b strings.Builder
	for i, n := range (node{cmd, cmd.Name}).all() {
		if i == 0 {
			fmt.Fprintf(&b, "# %s\n", title)
		} else {
			fmt.Fprintf(&b, "\n## %s\n\n    %s\n\n%s.\n", n.path, strings.TrimSpace(n.path+" "+n.synopsis()), n.Summary)
		}
		n.writeMarkdown(&b)
	}
	return b.String()
}

func (n node) writeMarkdown(b *strings.Builder) {
	for _, p := range paragraphs(n.About) {
		if p.verbatim() {
			fmt.Fprintf(b, "\n```\n%s\n```\n", p)
		} else {
			fmt.Fprintf(b, "\n%s\n", markdownEscapes.Replace(p.wrapped(helpWidth+20)))
		}
	}
	heading := func(i int, title string) {
		if i == 0 {
			fmt.Fprintf(b, "\n| %s | does |\n|---|---|\n", title)
		}
	}
	for i, child := range n.children() {
		heading(i, "command")
		fmt.Fprintf(b, "| [%s](#%s) | %s |\n", child.Name, child.pageName(), markdownEscapes.Replace(child.Summary))
	}
	for i, d := range n.flagDocs() {
		heading(i, "flag")
		fmt.Fprintf(b, "| `%s` | %s |\n", d, markdownEscapes.Replace(d.usage))
	}
	if len(n.Examples) > 0 {
		b.WriteString("\n```sh\n")
		for _, e := range n.Examples {
			fmt.Fprintf(b, "# %s\n%s\n", e.Does, e.Line)
		}
		b.WriteString("```\n")
	}
}
