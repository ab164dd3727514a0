modules += {
}
