package shop.stock;

import java.util.List;
import org.springframework.stereotype.Service;
import org.springframework.transaction.annotation.Transactional;

@Service
@Transactional(readOnly = true)
public class Catalog {
    private final Products products;

    Catalog(Products products) {
        this.products = products;
    }

    public List<Offer> offersBelow(int cents) {
        return products.findByCentsLessThanOrderByName(cents).stream().map(Product::offer).toList();
    }

    public long totalCents() {
        return products.totalCents();
    }
}
