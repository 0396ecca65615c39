package cli

import (
	"fmt"
	"strings"
)

// Completion returns a script with which bash, zsh or fish completes the
// commands and flags below cmd.
func (cmd *Command) Completion(shell string) (string, error) {
	top := node{cmd, cmd.Name}
	switch shell {
	case "bash":
		return top.script(bashFrame, node.bashCase), nil
	case "zsh":
		return top.script(zshFrame, node.zshCase), nil
	case "fish":
		return top.script(fishFrame, node.fishRules), nil
	}
	return "", Usagef("unknown shell %q: choose bash, zsh or fish", shell)
}

// Each frame finds the command that the words so far select. It takes the
// program's name, the quoted paths of all commands, and a part for each of them.
const (
	bashFrame = `_%[1]s() {
	local command=%[1]s word known commands= flags= current=${COMP_WORDS[COMP_CWORD]}
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		for known in %[2]s; do
			[[ $known == "$command $word" ]] && command=$known && break
		done
	done
	case $command in
%[3]s	esac
	[[ $current == -* ]] && commands=$flags
	mapfile -t COMPREPLY < <(compgen -W "$commands" -- "$current")
}
complete -o default -F _%[1]s %[1]s
`
	zshFrame = `#compdef %[1]s
local command=%[1]s word
local -a known=(%[2]s) commands flags
for word in "${(@)words[2,CURRENT-1]}"; do
	(( ${known[(Ie)$command $word]} )) && command="$command $word"
done
case $command in
%[3]sesac
if [[ $PREFIX == -* ]]; then _describe flag flags; else _describe command commands || _files; fi
`
	fishFrame = `function __%[1]s_in
	set -l command %[1]s
	for word in (commandline -opc)[2..]
		contains -- "$command $word" %[2]s; and set command "$command $word"
	end
	test "$command" = "$argv"
end
%[3]s`
)

func (n node) script(frame string, part func(node) string) string {
	var paths, parts []string
	for _, each := range n.all() {
		paths, parts = append(paths, quote(each.path)), append(parts, part(each))
	}
	return fmt.Sprintf(frame, n.Name, strings.Join(paths, " "), strings.Join(parts, ""))
}

// quote makes one word of s, in a way that all three shells share.
func quote(s string) string {
	return "'" + strings.NewReplacer("'", `'\''`, `\`, `'\\'`).Replace(s) + "'"
}

func (n node) bashCase() string {
	commands, flags := []string{}, []string{"--help"}
	for _, child := range n.Commands {
		commands = append(commands, child.Name)
	}
	for _, d := range n.flagDocs() {
		flags = append(flags, "--"+d.long)
	}
	return fmt.Sprintf("\t%s) commands=%s flags=%s ;;\n", quote(n.path), quote(strings.Join(commands, " ")), quote(strings.Join(flags, " ")))
}

func (n node) zshCase() string {
	commands, flags := []string{}, []string{"'--help:show help'"}
	for _, child := range n.Commands {
		commands = append(commands, quote(child.Name+":"+child.Summary))
	}
	for _, d := range n.flagDocs() {
		flags = append(flags, quote("--"+d.long+":"+d.usage))
	}
	return fmt.Sprintf("%s) commands=(%s) flags=(%s) ;;\n", quote(n.path), strings.Join(commands, " "), strings.Join(flags, " "))
}

func (n node) fishRules() string {
	program, _, _ := strings.Cut(n.path, " ")
	prefix := fmt.Sprintf("complete -c %s -n %s", program, quote("__"+program+"_in "+n.path))
	var b strings.Builder
	for _, child := range n.Commands {
		fmt.Fprintf(&b, "%s -f -a %s -d %s\n", prefix, child.Name, quote(child.Summary))
	}
	for _, d := range n.flagDocs() {
		fmt.Fprintf(&b, "%s -l %s -d %s", prefix, d.long, quote(d.usage))
		if d.value != "" {
			b.WriteString(" -r")
		}
		b.WriteString("\n")
	}
	return b.String()
}
