package shop;

import java.io.Serializable;
import java.math.BigDecimal;
import java.util.Objects;

/** Something that can be bought. */
public final class Item implements Comparable<Item>, Serializable {
  private static final long serialVersionUID = 1L;

  /** Decides the rate of tax. */
  public enum Kind {
    FOOD(5),
    BOOK(0) {
      @Override
      boolean isTaxed() {
        return false;
      }
    },
    TOOL(20);

    final int percent;

    Kind(int percent) {
      this.percent = percent;
    }

    boolean isTaxed() {
      return percent > 0;
    }
  }

  private final String name;
  private final Kind kind;
  private final long cents;

  /**
   * Creates an item.
   *
   * @param name what the label says
   * @param kind its {@link Kind}
   * @param cents the price before tax
   * @throws IllegalArgumentException if the price is negative
   */
  public Item(String name, Kind kind, long cents) {
    if (cents < 0) {
      throw new IllegalArgumentException("the price of " + name + " is " + cents);
    }
    this.name = Objects.requireNonNull(name);
    this.kind = kind;
    this.cents = cents;
  }

  public Kind kind() {
    return kind;
  }

  public BigDecimal price() {
    return BigDecimal.valueOf(kind.isTaxed() ? cents * (100 + kind.percent) / 100 : cents, 2);
  }

  @Override
  public int compareTo(Item other) {
    return name.compareTo(other.name);
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Item && name.equals(((Item) other).name);
  }

  @Override
  public int hashCode() {
    return name.hashCode() ^ (int) (cents >>> 32);
  }

  @Override
  public String toString() {
    return String.format("%-8s %s", name, price());
  }
}
