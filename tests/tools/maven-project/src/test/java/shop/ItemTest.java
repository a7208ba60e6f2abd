package shop;

import static org.junit.Assert.assertEquals;

import org.junit.Test;

public class ItemTest {
  @Test
  public void isNamed() {
    System.out.println("shopper " + System.getenv("SHOPPER") + " in " + System.getProperty("user.dir"));
    assertEquals("Item{name=tea}", Item.of("tea").toString());
  }
}
