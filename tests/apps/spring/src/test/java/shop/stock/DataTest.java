package shop.stock;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import org.springframework.beans.factory.annotation.Autowired;
import org.springframework.boot.data.jpa.test.autoconfigure.DataJpaTest;

@DataJpaTest
class DataTest {
    @Autowired Products products;

    @Test
    void findsProductsByPrice() {
        var mine = new Supplier("Mine");
        products.save(new Product("Salt", 90, mine));
        products.save(new Product("Gold", 9000, mine));
        assertThat(products.findByCentsLessThanOrderByName(100))
                .extracting(Product::offer)
                .containsExactly(new Offer("Salt", 90, "Mine"));
    }
}
