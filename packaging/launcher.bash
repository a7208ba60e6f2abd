# bash completion for launcher

_launcher() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
  local options='--fork --fork=require --no-fork --preload --warmup --warmup-runs --key-env --idle-timeout
    --zygote --workers --status --json --stop --natives --list-natives --check-natives --api-jar --help
    --launcher-version -cp -jar -m -p -ea -version --add-exports --add-modules --add-opens --source'
  COMPREPLY=()
  # Bash splits --fork=require at the equals sign.
  if [[ $previous == --fork && $word == = ]]; then
    COMPREPLY=(require)
  elif [[ $previous == = && ${COMP_WORDS[COMP_CWORD - 2]} == --fork ]]; then
    mapfile -t COMPREPLY < <(compgen -W require -- "$word")
  elif [[ $previous == --key-env ]]; then
    mapfile -t COMPREPLY < <(compgen -e -- "$word")
  elif [[ $previous =~ ^--(warmup-runs|idle-timeout|workers)$ ]]; then
    compopt +o default 2>/dev/null
  elif [[ $word == -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W "$options" -- "$word")
  fi
}

complete -o default -F _launcher launcher
