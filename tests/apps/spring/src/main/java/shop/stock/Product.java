package shop.stock;

import jakarta.persistence.CascadeType;
import jakarta.persistence.Entity;
import jakarta.persistence.FetchType;
import jakarta.persistence.GeneratedValue;
import jakarta.persistence.Id;
import jakarta.persistence.ManyToOne;
import jakarta.validation.constraints.NotBlank;
import jakarta.validation.constraints.Positive;

@Entity
public class Product {
    @Id @GeneratedValue private Long id;
    @NotBlank private String name;
    @Positive private int cents;

    @ManyToOne(fetch = FetchType.LAZY, cascade = CascadeType.PERSIST)
    private Supplier supplier;

    protected Product() {}

    Product(String name, int cents, Supplier supplier) {
        this.name = name;
        this.cents = cents;
        this.supplier = supplier;
    }

    Offer offer() {
        return new Offer(name, cents, supplier.getName());
    }
}
