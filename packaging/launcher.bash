# bash completion for launcher

_launcher_zygotes() {
  launcher --status 2>/dev/null | sed -n '/^$/q; s/^\([0-9]\{1,\}\) .*/\1/p'
}

_launcher() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
  local options='--activate --fork --fork=require --warm --no-fork --train --recipes --forget --preload
    --warmup --warmup-runs --key-env --idle-timeout --zygote --workers --checkpoint --ready-timeout --max-age
    --prepare --clean --save --restore --user --explain --status --json --stop --natives --list-natives --check-natives
    --api-jar --help --launcher-version -cp -jar -m -p -ea -version --add-exports --add-modules --add-opens --source'
  local -A values=([--fork]=require [--activate]='bash fish sh zsh')
  COMPREPLY=()
  # Bash splits --fork=require at the equals sign.
  if [[ $previous =~ ^--(fork|activate)$ && $word == = ]]; then
    read -ra COMPREPLY <<<"${values[$previous]}"
  elif [[ $previous == = && ${COMP_WORDS[COMP_CWORD - 2]} =~ ^--(fork|activate)$ ]]; then
    mapfile -t COMPREPLY < <(compgen -W "${values[${BASH_REMATCH[0]}]}" -- "$word")
  elif [[ $previous == --stop ]]; then
    compopt +o default 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -W "$(_launcher_zygotes)" -- "$word")
  elif [[ $previous == --user ]]; then
    mapfile -t COMPREPLY < <(compgen -u -- "$word")
  elif [[ $previous == --key-env ]]; then
    mapfile -t COMPREPLY < <(compgen -e -- "$word")
  elif [[ $previous =~ ^--(warmup-runs|idle-timeout|workers|ready-timeout|max-age|forget)$ ]]; then
    compopt +o default 2>/dev/null
  elif [[ $word == -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W "$options" -- "$word")
  fi
}

complete -o default -F _launcher launcher
