package shop;

import static org.hamcrest.Matchers.startsWith;
import static org.mockito.Mockito.verify;
import static org.springframework.test.web.servlet.request.MockMvcRequestBuilders.get;
import static org.springframework.test.web.servlet.result.MockMvcResultMatchers.jsonPath;

import org.junit.jupiter.api.Test;
import org.springframework.beans.factory.annotation.Autowired;
import org.springframework.boot.test.context.SpringBootTest;
import org.springframework.boot.webmvc.test.autoconfigure.AutoConfigureMockMvc;
import org.springframework.test.context.bean.override.mockito.MockitoSpyBean;
import org.springframework.test.web.servlet.MockMvc;
import shop.stock.Catalog;

@SpringBootTest
@AutoConfigureMockMvc
class ReportTest {
    @Autowired MockMvc web;
    @MockitoSpyBean Catalog catalog;

    @Test
    void listsTheCheapProducts() throws Exception {
        web.perform(get("/report?below=300"))
                .andExpect(jsonPath("$.banner").value(startsWith("edit-")))
                .andExpect(jsonPath("$.offers.length()").value(2))
                .andExpect(jsonPath("$.totalCents").value(1530));
        verify(catalog).offersBelow(300);
    }
}
