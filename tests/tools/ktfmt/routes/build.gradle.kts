plugins{kotlin("jvm")}
tasks.register("greet"){doLast{println("hello")}}
