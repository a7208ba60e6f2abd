package shop.web;

import static org.mockito.BDDMockito.given;
import static org.springframework.test.web.servlet.request.MockMvcRequestBuilders.get;
import static org.springframework.test.web.servlet.result.MockMvcResultMatchers.jsonPath;
import static org.springframework.test.web.servlet.result.MockMvcResultMatchers.status;

import java.util.List;
import org.junit.jupiter.api.Test;
import org.springframework.beans.factory.annotation.Autowired;
import org.springframework.boot.webmvc.test.autoconfigure.WebMvcTest;
import org.springframework.test.context.bean.override.mockito.MockitoBean;
import org.springframework.test.web.servlet.MockMvc;
import shop.stock.Catalog;
import shop.stock.Offer;

@WebMvcTest(ReportController.class)
class WebTest {
    @Autowired MockMvc web;
    @MockitoBean Catalog catalog;

    @Test
    void showsTheCatalogsOffersAndRefusesANegativePrice() throws Exception {
        given(catalog.offersBelow(500)).willReturn(List.of(new Offer("Salt", 90, "Mine")));
        web.perform(get("/report")).andExpect(jsonPath("$.offers[0].supplier").value("Mine"));
        web.perform(get("/report?below=-1")).andExpect(status().isBadRequest());
    }
}
