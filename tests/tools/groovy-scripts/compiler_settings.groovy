withConfig(configuration) {
    imports { star 'java.util.concurrent.atomic' }
}
