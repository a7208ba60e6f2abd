package library.shelf;

public record Book(String title, String author, int published) {}
