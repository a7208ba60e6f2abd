#compdef launcher

_arguments \
  '--fork=-[run in a worker forked from a zygote]::mode:(require)' \
  '--no-fork[cancel an earlier --fork]' \
  '*--preload[initialize these classes before main]:class list:_files' \
  '*--warmup[call main in the zygote with each line as arguments]:warm-up file:_files' \
  '--warmup-runs[repeat the warm-up]:count' \
  '*--key-env[use a zygote for each value of a variable]:variable:_parameters -g "*export*"' \
  '--idle-timeout[stop an unused zygote after this long]:seconds' \
  '--zygote[be the zygote, in the foreground]' \
  '--workers[keep forked workers running main]:count' \
  '--status[list your zygotes]' \
  '--json[print JSON]' \
  '--stop[stop your zygotes]' \
  '*--natives[load a native library]:library:_files -g "*.so"' \
  '--list-natives[show the registered natives]' \
  '--check-natives[find native methods that nothing implements]' \
  '--api-jar[write the zygote package as a jar]:jar:_files' \
  '--help[show the options]' \
  '--launcher-version[show the version of the launcher]' \
  {-cp,-classpath,--class-path}'[class path]:class path:_sequence -s \: _files' \
  {-p,--module-path}'[module path]:module path:_sequence -s \: _files' \
  {-m,--module}'[run a module]:module' \
  '-jar[run a jar]:jar:_files -g "*.jar"' \
  '-version[show the version of Java]' \
  '*:argument:_files'
