package shop;

import com.google.auto.value.AutoValue;

@AutoValue
public abstract class Item {
  public abstract String name();

  public static Item of(String name) {
    return new AutoValue_Item(name);
  }
}
