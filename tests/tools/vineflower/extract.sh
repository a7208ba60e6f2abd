# Copies a class of the decompiler itself, with its nested classes, into a folder.
unzip -q -j -d "$1" "$FETCHED/vineflower.jar" "org/jetbrains/java/decompiler/*/$2[.$]*"
