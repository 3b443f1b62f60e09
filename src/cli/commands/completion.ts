import type { Command } from "commander";
import type { Cli } from "../cli.ts";
import { suggest } from "../suggest.ts";

/**
 * Each script asks `creel completion suggest` at every Tab, so a saved copy suits later versions too.
 * With no suggestion, the shell completes file names.
 */
const SCRIPTS = {
  bash: `_creel() {
  local word words=()
  # Bash splits --pool=web into three words.
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD}"; do [[ $word == = ]] || words+=("$word"); done
  [[ \${COMP_WORDS[COMP_CWORD]} == = ]] && words+=("")
  COMPREPLY=()
  while IFS=$'\\t' read -r word _; do
    COMPREPLY+=("$word")
  done < <(creel completion suggest -- "\${words[@]}" 2>/dev/null)
}
complete -o default -F _creel creel`,

  zsh: `#compdef creel
_creel() {
  local -a found=(\${(f)"$(creel completion suggest -- "\${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
  found=("\${(@)found/$'\\t'/:}")
  if (( $#found )); then _describe creel found; else compset -P '--*='; _files; fi
}
if [[ $funcstack[1] == _creel ]]; then _creel; else compdef _creel creel; fi`,

  fish: `function __creel_suggest
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -g __creel_found (creel completion suggest -- $words[2..-1] "$current" 2>/dev/null)
    set -q __creel_found[1]
end
complete -c creel -e
complete -c creel -n __creel_suggest -f -a '$__creel_found'`,
};

export function define(command: Command, cli: Cli, load: (other: Command) => Promise<void>): void {
  command.description("Print a script that completes commands, flags, instances and pools. `creel` must be on PATH.");
  const shell = (name: keyof typeof SCRIPTS, description: string) =>
    command
      .command(name)
      .description(description)
      .action(() => cli.print({ shell: name, script: `${SCRIPTS[name]}\n` }, () => SCRIPTS[name]));
  shell("bash", "print the script for bash; load it in ~/.bashrc");
  shell("zsh", "print the script for zsh; load it in ~/.zshrc, after compinit");
  shell("fish", "print the script for fish; load it in ~/.config/fish/config.fish");

  command
    .command("suggest", { hidden: true })
    .argument("[words...]", "what follows `creel`, up to the cursor")
    .action(async (words: string[]) => {
      const suggestions = await suggest(command.parent ?? command, words, { load, env: cli.io.env });
      cli.print({ suggestions }, () =>
        suggestions.map(({ word, description }) => (description ? `${word}\t${description}` : word)),
      );
    });
}
