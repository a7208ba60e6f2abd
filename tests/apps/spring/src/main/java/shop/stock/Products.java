package shop.stock;

import java.util.List;
import org.springframework.data.jpa.repository.JpaRepository;
import org.springframework.data.jpa.repository.Query;

interface Products extends JpaRepository<Product, Long> {
    List<Product> findByCentsLessThanOrderByName(int cents);

    @Query("select sum(p.cents) from Product p")
    long totalCents();
}
