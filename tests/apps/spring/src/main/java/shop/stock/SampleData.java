package shop.stock;

import java.util.List;
import org.springframework.beans.factory.InitializingBean;
import org.springframework.stereotype.Component;

/** Fills the database before the server listens, so that the first answer is complete. */
@Component
class SampleData implements InitializingBean {
    private final Products products;

    SampleData(Products products) {
        this.products = products;
    }

    @Override
    public void afterPropertiesSet() {
        var mill = new Supplier("Mill");
        var dairy = new Supplier("Dairy");
        products.saveAll(List.of(
                new Product("Flour", 180, mill),
                new Product("Oats", 240, mill),
                new Product("Butter", 320, dairy),
                new Product("Cheese", 790, dairy)));
    }
}
