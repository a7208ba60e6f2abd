# Runs the tool, and takes the times and the deployment's id out of what it prints and leaves.
steady() {
    tool "$@" >out.txt 2>err.txt
    local status=$?
    sed -E '/^-- +Ran at:/d' out.txt
    sed -E 's/^(Starting Liquibase) at [0-9:]+/\1/; s/^\[[0-9: -]+\] //' err.txt >&2
    rm out.txt err.txt
    if [ -f databasechangelog.csv ]; then
        sed -i -E 's/"[0-9-]{10}T[0-9:.]+"/"2020-01-02T03:04:05"/; s/"[0-9]{10}"/"1"/' databasechangelog.csv
    fi
    return $status
}
