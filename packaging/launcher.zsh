#compdef launcher

_arguments \
  '--fork=-[run in a worker forked from a zygote]::mode:(require)' \
  '--warm[fork, and use a recipe where one matches]' \
  '--no-fork[cancel an earlier --fork or --warm]' \
  '--activate=-[print the lines that put every JVM tool behind the launcher]::shell:(bash fish sh zsh)' \
  '--train[keep this run as a sample in a recipe]' \
  '--prepare[run this command, and save its warm JVM]' \
  '--clean[delete the images and the learned samples]' \
  '--save[write the checkpoint to a file]:file:_files' \
  '--restore[continue a saved checkpoint]:file:_files' \
  '--recipes[list the recipes]' \
  '--forget[delete one of your recipes]:recipe' \
  '*--preload[initialize these classes before main]:class list:_files' \
  '*--warmup[call main in the zygote with each line as arguments]:warm-up file:_files' \
  '--warmup-runs[repeat the warm-up]:count' \
  '*--key-env[use a zygote for each value of a variable]:variable:_parameters -g "*export*"' \
  '--idle-timeout[stop an unused zygote after this long]:seconds' \
  '--zygote[be the zygote, in the foreground]' \
  '--workers[keep forked workers running main]:count' \
  '--checkpoint[fork the workers inside main]' \
  '--ready-timeout[how long a new worker has to get ready]:seconds' \
  '--max-age[replace workers of this age]:seconds' \
  '--user[run the workers as this user]:user:_users' \
  '--explain[say why recent runs were not faster]' \
  '--status[list your zygotes]' \
  '--json[print JSON]' \
  '--stop[stop one zygote, or all of yours]::zygote:_pids' \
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
