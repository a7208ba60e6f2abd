package shop.stock;

import jakarta.persistence.Entity;
import jakarta.persistence.GeneratedValue;
import jakarta.persistence.Id;
import jakarta.validation.constraints.NotBlank;

@Entity
public class Supplier {
    @Id @GeneratedValue private Long id;
    @NotBlank private String name;

    protected Supplier() {}

    Supplier(String name) {
        this.name = name;
    }

    public String getName() {
        return name;
    }
}
