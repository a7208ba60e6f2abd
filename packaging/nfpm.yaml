# The Debian package and the RPM. packaging/build-release runs nFPM in the tarball's folder, and sets the variables.
name: launcher
version: ${VERSION}
arch: ${ARCHITECTURE}
maintainer: ${MAINTAINER}
license: MIT
section: java
priority: optional
description: |
  start Java programs in milliseconds by forking a warm JVM
  A replacement for the java command. With --fork, each run is a fork of an
  initialized, unmodified HotSpot JVM and behaves like a new process.
umask: 0o022

contents:
  - { src: bin/launcher, dst: /usr/bin/launcher }
  - { src: share/man/man1/launcher.1.gz, dst: /usr/share/man/man1/launcher.1.gz }
  - { src: share/bash-completion/completions/launcher, dst: /usr/share/bash-completion/completions/launcher }
  - { src: share/zsh/site-functions/_launcher, dst: /usr/share/zsh/vendor-completions/_launcher, packager: deb }
  - { src: share/zsh/site-functions/_launcher, dst: /usr/share/zsh/site-functions/_launcher, packager: rpm }
  - { src: share/doc/launcher, dst: /usr/share/doc/launcher, type: tree }
  - { src: share/doc/launcher/LICENSE, dst: /usr/share/doc/launcher/copyright, packager: deb }

# Java is only recommended, because many users have it from a version manager.
overrides:
  deb:
    depends: ["libc6 (>= ${GLIBC})"]
    recommends: ["default-jre-headless | java11-runtime-headless"]
  rpm:
    depends: ["glibc >= ${GLIBC}"]
    recommends: ["java-headless >= 1:11"]
