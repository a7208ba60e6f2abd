package shop.web;

import jakarta.validation.constraints.Positive;
import java.util.List;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;
import shop.stock.Catalog;
import shop.stock.Offer;

@RestController
class ReportController {
    record Report(String banner, List<Offer> offers, long totalCents) {}

    private final Catalog catalog;

    ReportController(Catalog catalog) {
        this.catalog = catalog;
    }

    @GetMapping("/report")
    Report report(@RequestParam(defaultValue = "500") @Positive int below) {
        return new Report(Banner.text(), catalog.offersBelow(below), catalog.totalCents());
    }
}
