package shop.stock;

public record Offer(String product, int cents, String supplier) {}
